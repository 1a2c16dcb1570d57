"""Speed against peers. Run one from the project's root as `python -m benchmarks.NAME`, with nothing else running."""
