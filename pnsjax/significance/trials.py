"""Running many simulated bursts through a plan, a block at a time."""

import time
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from pnsjax.base.devices import block_size
from pnsjax.base.jit import on_cpu
from pnsjax.base.memory import release_freed_memory
from pnsjax.base.progress import announce, progress_bar, rough_time
from pnsjax.detect import Peaks, Plan
from pnsjax.significance.checkpoint import Checkpoint, Table

KEPT_PEAKS = 4  # of each scan and trial; its Bayes factor needs more than the highest
_SAVE_EVERY = 2.0  # s
_WORTH_A_NOTE = 30.0  # s

# From the rows so far: how many of the first settle the answer, or None if they do not. What it says of those first
# rows may not depend on later ones, so that the size of a block does not matter.
StoppingRule = Callable[[Table], int | None]


def plan_block(plan: Plan, memory_mb: float | None, trials: int, extra_bytes: float = 0, may_stop: bool = False) -> int:
    """Trials in a block. A CPU handles the fine bins a few trials at a time, so there only the scans' arrays count."""
    scans = sum(scan.bytes_per_trial for scan in plan.scans)
    if not on_cpu():
        extra_bytes += 64 * plan.noise.expected.size + sum(512 * s.grid.size for s in plan.scans if s.factor > 1)
    return block_size(1024 + scans + extra_bytes, memory_mb, trials, may_stop)


def run_blocks(
    work: Callable[[np.ndarray], Table],
    count: int,
    block: int,
    label: str,
    checkpoint: Checkpoint | None = None,
    enough: StoppingRule | None = None,
) -> Table:
    """Rows 0 to count - 1 of a table, or as many as are `enough`. `work` gives the rows of a block of trial numbers."""
    parts = [checkpoint.read()] if checkpoint else []
    parts = [part for part in parts if part]
    done = len(next(iter(parts[0].values()))) if parts else 0
    saved, last_save = done, time.monotonic()

    def joined() -> Table:
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def needed() -> int:
        return min(enough and parts and enough(joined()) or count, count)

    wanted, first = needed(), done
    release_freed_memory()
    try:
        with progress_bar(count, label, done=min(done, count)) as bar:
            while done < wanted:
                begun = time.monotonic()
                parts.append(work(np.arange(done, done + block, dtype=np.uint32)))
                bar.update(min(block, count - done))
                done, wanted = done + block, needed()
                left = (time.monotonic() - begun) * (wanted - done) / block
                if done == first + 2 * block and left > _WORTH_A_NOTE:  # the first block may have had to compile
                    announce(f"{label}: {'at most' if enough else 'about'} {rough_time(left)} more")
                if checkpoint and time.monotonic() - last_save > _SAVE_EVERY:
                    parts = [joined()]
                    checkpoint.write(parts[0])
                    saved, last_save = done, time.monotonic()
    finally:  # also on Ctrl-C, and on a command's SIGTERM
        if checkpoint and done > saved:
            checkpoint.write(joined())
    return {name: column[:wanted] for name, column in joined().items()}


def run_trials(
    plan: Plan,
    search: Callable[[np.ndarray], Peaks],
    count: int,
    label: str,
    *,
    memory_mb: float | None = None,
    checkpoint: Checkpoint | None = None,
    enough: StoppingRule | None = None,
) -> tuple[Peaks, Float[np.ndarray, " trials"]]:
    """Run trials through a `search` of numbered ones. Gives each scan's best few peaks, and the rarity of the best.

    The table that `enough` is asked with has that as its "rarity".
    """

    def work(trials: np.ndarray) -> Table:
        peaks = search(trials)
        table = {"alpha": peaks.alpha, "rarity": np.full(len(trials), -np.inf)}
        for index, (scan, power, theta) in enumerate(zip(plan.scans, peaks.power, peaks.theta, strict=True)):
            rarity = scan.rarity(power, theta)
            order = np.argsort(-rarity, axis=1, kind="stable")[:, :KEPT_PEAKS]
            table["rarity"] = np.maximum(table["rarity"], rarity.max(1))
            table[f"power{index}"] = np.take_along_axis(power, order, 1)
            table[f"theta{index}"] = np.take_along_axis(theta, order[..., None], 1)
        return table

    block = plan_block(plan, memory_mb, count, may_stop=enough is not None)
    table = run_blocks(work, count, block, label, checkpoint, enough)
    power, theta = (tuple(table[f"{name}{k}"] for k in range(len(plan.scans))) for name in ("power", "theta"))
    return Peaks(power, theta, table["alpha"]), table["rarity"]
