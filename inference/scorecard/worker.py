"""What runs in each of the scorecard's processes."""

import os
import sys
import traceback
from multiprocessing.queues import SimpleQueue

from inference.scorecard.bursts import Trial
from inference.scorecard.rows import Measures, Row
from pnsjax.cli.runtime import start_jax


def cores() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count() or 1))


def start_worker(free_cores: SimpleQueue) -> None:
    """Each keeps to its own cores, or its threads would only fight the other workers' for theirs."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, free_cores.get())
    os.environ["PNSJAX_PROGRESS"] = "0"
    start_jax()


def measured(row: Row, trial: Trial) -> Measures | None:
    """None if the analysis raised an error, which is printed, and counted in the table."""
    try:
        return {name: round(float(value), 4) for name, value in row.measure(trial).items()}
    except Exception:
        print(f"burst {trial.index} of {trial.row}:\n{traceback.format_exc()}", file=sys.stderr)
        return None
