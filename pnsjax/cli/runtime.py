"""Setting JAX up for a command. The library itself never changes these settings."""

import os
from pathlib import Path

from pnsjax.base.errors import InputError


def start_jax(distributed: bool = False) -> bool:
    """Keep compiled programs between commands, and join a cluster job if asked. True on the host that prints."""
    import jax

    if distributed:
        given = [os.environ.get(f"PNSJAX_{name}") for name in ("COORDINATOR", "PROCESSES", "PROCESS_ID")]
        try:
            jax.distributed.initialize(given[0], *(None if text is None else int(text) for text in given[1:]))  # type: ignore[arg-type]
        except ValueError as error:
            raise InputError(
                "--distributed found no Slurm or MPI job; set PNSJAX_COORDINATOR, PNSJAX_PROCESSES and "
                f"PNSJAX_PROCESS_ID ({error})"
            ) from None
    folder = cache_folder()
    if folder and not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    return jax.process_index() == 0


def cache_folder() -> Path | None:
    """PNSJAX_CACHE, or the user's cache folder; None if that is empty or cannot be made."""
    named = os.environ.get("PNSJAX_CACHE")
    if named == "":
        return None
    try:
        folder = Path(named or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pnsjax")
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
