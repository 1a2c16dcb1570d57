"""Running many simulated bursts through a plan, a block at a time."""

import time
from collections.abc import Callable

import jax
import numpy as np

from pnsjax.base.devices import block_size
from pnsjax.base.progress import progress_bar
from pnsjax.detect import Peaks, Plan
from pnsjax.significance.checkpoint import Checkpoint, Table

KEPT_PEAKS = 4  # of each scan and trial; its Bayes factor needs more than the highest
_SAVE_EVERY = 2.0  # s
_MOST_PER_DEVICE = 64


def plan_block(plan: Plan, memory_mb: float | None, extra_bytes: float = 0) -> int:
    """Trials in a block. A CPU handles the fine bins one trial at a time, so there only the bank's arrays count."""
    banks = sum(scan.bytes_per_trial for scan in plan.scans)
    if jax.default_backend() != "cpu":
        extra_bytes += 64 * plan.noise.expected.size + sum(512 * s.grid.size for s in plan.scans if s.factor > 1)
    return block_size(1024 + banks + extra_bytes, memory_mb, _MOST_PER_DEVICE)


def run_blocks(
    work: Callable[[np.ndarray], Table], count: int, block: int, label: str, checkpoint: Checkpoint | None = None
) -> Table:
    """Rows 0 to count - 1 of a table, where `work` gives the rows of a block of trial numbers."""
    parts = [checkpoint.read()] if checkpoint else []
    parts = [part for part in parts if part]
    done = len(next(iter(parts[0].values()))) if parts else 0
    saved, last_save = done, time.monotonic()

    def joined() -> Table:
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    try:
        with progress_bar(count, label, done=min(done, count)) as bar:
            while done < count:
                parts.append(work(np.arange(done, done + block, dtype=np.uint32)))
                bar.update(min(block, count - done))
                done += block
                if checkpoint and time.monotonic() - last_save > _SAVE_EVERY:
                    parts = [joined()]
                    checkpoint.write(parts[0])
                    saved, last_save = done, time.monotonic()
    finally:  # also on Ctrl-C
        if checkpoint and done > saved:
            checkpoint.write(joined())
    return {name: column[:count] for name, column in joined().items()}


def run_trials(
    plan: Plan,
    search: Callable[[np.ndarray], Peaks],
    count: int,
    label: str,
    *,
    memory_mb: float | None = None,
    checkpoint: Checkpoint | None = None,
) -> Peaks:
    """Run `count` trials through a `search` of numbered ones, keeping each scan's best few peaks."""

    def work(trials: np.ndarray) -> Table:
        peaks = search(trials)
        table = {"alpha": peaks.alpha}
        for index, (scan, power, theta) in enumerate(zip(plan.scans, peaks.power, peaks.theta, strict=True)):
            order = np.argsort(-scan.rarity(power, theta), axis=1, kind="stable")[:, :KEPT_PEAKS]
            table[f"power{index}"] = np.take_along_axis(power, order, 1)
            table[f"theta{index}"] = np.take_along_axis(theta, order[..., None], 1)
        return table

    table = run_blocks(work, count, plan_block(plan, memory_mb), label, checkpoint)
    power, theta = (tuple(table[f"{name}{k}"] for k in range(len(plan.scans))) for name in ("power", "theta"))
    return Peaks(power, theta, table["alpha"])
