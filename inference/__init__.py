"""Studies on the public API. Run one from the project's root as `python -m inference.NAME`."""
