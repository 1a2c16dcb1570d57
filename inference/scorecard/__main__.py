"""Runs the scorecard's rows, saves them, and prints their table. docs/validation.md says how to read it."""

import argparse
import fnmatch
import multiprocessing
import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tqdm import tqdm

import pnsjax as pj
from inference.scorecard.bursts import TUNING_FILES, Trial, published_curves
from inference.scorecard.rows import Row, all_rows
from inference.scorecard.table import Card, Scores, table
from inference.scorecard.worker import cores, measured, start_worker


def flags_of(arguments: list[str] | None) -> tuple[argparse.ArgumentParser, argparse.Namespace]:
    parser = argparse.ArgumentParser("python -m inference.scorecard", description=__doc__)
    add = parser.add_argument
    add("rows", nargs="*", help="only the rows that have one of these in their name; * stands for anything")
    add("--report", action="store_true", help="the seeds and light curves for reporting, in place of those for tuning")
    published = f"{', '.join(TUNING_FILES)} are for tuning, and any other needs --report"
    add("--curves", type=Path, nargs="+", help=f"run the flickering rows on these files or folders; {published}")
    add("--against", type=Path, help="a saved run, from which each figure's paired difference is printed")
    add("--out", type=Path, help="where to save the rows; by default a new file in results/scorecard")
    add("--show", type=Path, help="print this saved run, and run nothing")
    add("--list", action="store_true", help="print the rows' names, and run nothing")
    add("--scale", type=float, default=1.0, help="times as many bursts; the first ones stay the same")
    add("--workers", type=int, default=len(cores()), help="processes; by default one for each core")
    return parser, parser.parse_args(arguments)


def chosen_rows(words: list[str], published: bool) -> dict[str, Row]:
    rows = all_rows("published" if published else "flicker")
    rows = {name: row for name, row in rows.items() if not published or "published" in row.curves}
    matches = [fnmatch.filter(rows, f"*{word}*") for word in words]
    for word in (word for word, names in zip(words, matches, strict=True) if not names):
        raise ValueError(f"no row has {word!r} in its name; --list gives the names")
    return {name: row for name, row in rows.items() if not words or any(name in names for names in matches)}


def commit() -> str:
    """Of the pnsjax that is imported."""
    command = ["git", "-C", str(Path(pj.__file__).parent), "describe", "--always", "--dirty"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return pj.__version__


def run(card: Card, rows: dict[str, Row], files: tuple[str, ...], flags: argparse.Namespace, out: Path) -> None:
    """Each row is saved when it is done, so an interruption loses little."""
    context = multiprocessing.get_context("spawn")
    free_cores = context.SimpleQueue()
    for worker in range(flags.workers):
        free_cores.put(cores()[worker :: flags.workers] or cores())
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    pool = ProcessPoolExecutor(flags.workers, context, start_worker, (free_cores,))
    try:
        futures = {
            name: [
                pool.submit(measured, row, Trial(name, index, card.purpose, files))
                for index in range(max(round(flags.scale * row.bursts), 1))
            ]
            for name, row in rows.items()
        }
        with tqdm(total=sum(map(len, futures.values())), disable=None, leave=False) as bar:
            for name, row in rows.items():
                bar.set_description(name)
                card.rows[name] = Scores(row.section, row.describe(), row.columns, [])
                for future in futures[name]:
                    card.rows[name].bursts.append(future.result())
                    bar.update()
                card.save(out)
    finally:
        pool.shutdown(cancel_futures=True)


def main(arguments: list[str] | None = None) -> int:
    parser, flags = flags_of(arguments)
    purpose, began = "reporting" if flags.report else "tuning", time.monotonic()
    out = flags.out or Path("results", "scorecard", f"{purpose}-{commit()}-{time.strftime('%Y%m%d-%H%M%S')}.json")
    try:
        files = published_curves(flags.curves, purpose) if flags.curves else ()
        if flags.curves and not files:
            raise ValueError(f"--curves names no light curve that is for {purpose}")
        if flags.scale <= 0 or flags.workers < 1:
            raise ValueError("--scale and --workers must be above 0")
        if out.exists():
            raise ValueError(f"{out} exists, and is not overwritten")
        rows = chosen_rows(flags.rows, bool(files))
        card = Card.load(flags.show) if flags.show else Card(purpose, commit(), [Path(file).name for file in files])
        against = Card.load(flags.against) if flags.against else None
        if against:
            card.check_comparable(against)
    except ValueError as error:
        parser.error(str(error))
    if flags.list:
        print("\n".join(f"{name}: {row.describe()}" for name, row in rows.items()))
        return 0
    if not flags.show:
        out.parent.mkdir(parents=True, exist_ok=True)
        run(card, rows, files, flags, out)
    print(f"Bursts for {card.purpose}, at {card.commit}" + (f", against {against.commit}" if against else "") + "\n")
    print(table(card, against))
    if not flags.show:
        print(f"\nThis took {(time.monotonic() - began) / 60:.1f} minutes. The rows are saved in {out}")
    return int(any(burst is None for row in card.rows.values() for burst in row.bursts))


if __name__ == "__main__":
    sys.exit(main())
