"""The default command, `pnsjax analyze FILE`, beside that of a release. Needs the project's git history.

Each time is that of a whole process, with its imports. A first run has an empty cache of compiled programs.
"""

import argparse
import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pnsjax as pj
from benchmarks.timing import print_table

ROOT, RELEASE = Path(__file__).parents[1], "9526094"


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    far: float

    def cells(self) -> list[str]:
        return [f"{self.seconds:.0f} s", f"{self.gigabytes:.1f} GB", f"{self.far:.1g}"]


def command(source: Path, file: Path, cache: Path) -> Run:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "PNSJAX_"))}
    environment |= {"PYTHONPATH": str(source), "PNSJAX_CACHE": str(cache)}
    arguments, begun = [sys.executable, "-m", "pnsjax", "analyze", str(file), "--json"], time.perf_counter()
    with subprocess.Popen(arguments, cwd=source, env=environment, stdout=subprocess.PIPE) as process:
        assert process.stdout
        text, usage = process.stdout.read(), os.wait4(process.pid, 0)[2]
    return Run(time.perf_counter() - begun, usage.ru_maxrss / 2**20, json.loads(text)["far"]["value"])


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.analyze", description=__doc__)
    parser.add_argument("--file", type=Path, help="a burst of your own, to add to the simulated ones")
    parser.add_argument("--short", action="store_true", help="leave out the bursts of 100 and 10 s")
    parser.add_argument("--against", default=RELEASE, help=f"the release's commit; by default {RELEASE}")
    flags = parser.parse_args()
    own_file, short, commit = flags.file, flags.short, flags.against
    with tempfile.TemporaryDirectory() as name:
        folder, release = Path(name), Path(name, "release")
        release.mkdir()
        archive = subprocess.check_output(["git", "archive", commit, "pnsjax"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)

        for source in (ROOT, release):  # as an installation does
            compileall.compile_dir(source / "pnsjax", quiet=1)

        def magnetar(n: float, M: float, stop: float, seed: int = 0) -> Path:
            file = folder / f"{n:g}-{M}-{stop}-{seed}.npy"
            np.save(file, pj.simulate(pj.Source.preset("magnetar-200ms", M=M, stop=stop), n=n, seed=seed).times)
            return file

        works = [  # with the cache that each uses, and whether the release runs too
            ("5e4 events in 3 s, M = 7%, first run", magnetar(5e4, 0.07, 3), "short", True),
            ("another such burst", magnetar(5e4, 0.07, 3, 1), "short", True),
            ("a third", magnetar(5e4, 0.07, 3, 3), "short", True),
            ("one with no signal", magnetar(5e4, 0.0, 3, 2), "short", True),
            ("1e7 events in 3 s, M = 0.5%", magnetar(1e7, 0.005, 3), "short", False),
            *([(f"{own_file.name}, first run", own_file.absolute(), "own", True)] if own_file else []),
            ("3e5 events in 100 s, M = 5%, first run", magnetar(3e5, 0.05, 100), "long", True),
            ("3e5 events in 10 s, M = 5%, first run", magnetar(3e5, 0.05, 10), "middling", False),
        ]

        def row(label: str, file: Path, cache: str, compared: bool) -> list[str]:
            ours = command(ROOT, file, folder / cache)
            if not compared:
                return [label, *ours.cells(), "", "", "", ""]
            theirs = command(release, file, folder / f"{cache}-release")
            return [label, *ours.cells(), *theirs.cells(), f"{theirs.seconds / ours.seconds:.2f}"]

        header = ["burst", "time", "peak memory", "FAR", f"{commit}: time", "memory", "FAR", "times faster"]
        print_table(header, (row(*work) for work in (works[:-2] if short else works)))


if __name__ == "__main__":
    main()
