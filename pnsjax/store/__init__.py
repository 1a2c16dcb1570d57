"""Saved runs. `docs/saved-runs.md` describes the format."""

from pnsjax.store.run import check_destination, read_run, write_run

__all__ = ["check_destination", "read_run", "write_run"]
