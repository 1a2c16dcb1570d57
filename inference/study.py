"""What the studies share: their flags, results that survive an interruption, and Markdown tables."""

import argparse
import json
import multiprocessing
import os
import zlib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from tqdm import tqdm

matplotlib.use("Agg")

FIRST_TRIAL = 100  # that a study of the noise model reports; those below are for developing it


def seed_of(key: Any) -> int:
    """A seed that follows from what is being simulated, and so is never picked."""
    return zlib.crc32(repr(key).encode())


def _step(folder: Path, work: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    path = folder / f"{work.__name__}-{seed_of(tuple(arguments)):08x}.json"
    if not path.exists():
        scratch = path.with_suffix(f".{os.getpid()}")
        scratch.write_text(json.dumps(work(*arguments), default=lambda value: value.tolist()))
        scratch.replace(path)
    return json.loads(path.read_text())


class Study:
    def __init__(self, name: str, description: str | None, **flags: dict[str, Any]) -> None:
        parser = argparse.ArgumentParser(f"python -m inference.{name}", description=description)
        parser.add_argument("--quick", action="store_true", help="a small run, which only shows that the study works")
        parser.add_argument("--out", type=Path, help=f"default: results/{name}; delete it to start afresh")
        parser.add_argument("--workers", type=int, default=1, help="processes; use with OPENBLAS_NUM_THREADS=1")
        for flag, settings in flags.items():
            parser.add_argument(f"--{flag}", **settings)
        self.flags = parser.parse_args()
        self.quick: bool = self.flags.quick
        self.folder: Path = self.flags.out or Path("results") / (name + "-quick" * self.quick)
        self._steps = self.folder / ("quick-steps" if self.quick else "steps")
        self._steps.mkdir(parents=True, exist_ok=True)
        self._report: list[str] = []
        workers = self.flags.workers
        self._pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) if workers > 1 else None

    def step(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """`work(*arguments)`, or its result from an earlier run."""
        return _step(self._steps, work, arguments)

    def steps(self, work: Callable[..., Any], cases: Iterable[Sequence[Any]]) -> list[Any]:
        """The same for many cases; with `--workers`, in several processes."""
        cases = list(cases)
        results = (self._pool.map if self._pool else map)(partial(_step, self._steps, work), cases)
        return list(tqdm(results, work.__name__, len(cases), disable=None))

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        lines = [header, ["---"] * len(header), *rows]
        self.say(f"## {title}\n\n" + "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines))

    def say(self, text: str) -> None:
        print(text + "\n", flush=True)
        self._report.append(text)
        (self.folder / "report.md").write_text("\n\n".join(self._report) + "\n", encoding="utf-8")

    def picture(self, name: str, figure: Figure) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=80)
