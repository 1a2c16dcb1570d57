"""Packages that only an optional extra installs."""

import importlib
from typing import Any

from pnsjax.base.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"{purpose} needs {module.split('.')[0]}: pip install 'pnsjax[{extra}]'") from None
