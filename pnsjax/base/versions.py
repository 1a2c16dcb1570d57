"""The packages that made a result."""

import platform
from functools import cache
from importlib import metadata

from pnsjax import __version__


def versions() -> dict[str, str]:
    return {"pnsjax": __version__, "python": platform.python_version(), **_packages()}


@cache
def _packages() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("jax", "numpy", "scipy", "numpyro", "optax", "arviz")}
