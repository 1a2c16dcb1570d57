"""Writing and reading a run's folder."""

import hashlib
import json
import os
import shutil
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pnsjax.base.devices import is_first_host
from pnsjax.base.errors import InputError
from pnsjax.base.files import flush, remove_leftovers, scratch_for
from pnsjax.bayes import read_netcdf, write_netcdf
from pnsjax.store.migrations import MIGRATIONS
from pnsjax.store.schema import FORMAT, read_fields, write_fields

_FILES = ("run.json", "arrays.npz", "posterior.nc", "report.html")
_FIRST_WITH_CHECKSUMS = 8  # format


def check_destination(folder: Path, overwrite: bool) -> None:
    """Refuse a place that cannot take a run, or where one would destroy something."""
    name = repr(str(folder))
    parent = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not parent.is_dir():
        raise InputError(f"cannot save in {name}: {str(parent)!r} is a file")
    if not os.access(parent, os.W_OK):
        raise InputError(f"cannot save in {name}: there is no permission to write")
    if not folder.exists() or not any(folder.iterdir()):
        return
    if not (folder / "run.json").exists():
        if any((folder / file).exists() for file in _FILES):
            raise InputError(f"{name} holds files that a run would replace; name another folder")
    elif not overwrite:
        raise InputError(f"{name} already holds a run; name another folder, or set overwrite")


def write_run(folder: Path, analysis: Any, report: Callable[[], str], overwrite: bool) -> None:
    """Build the run of an `Analysis` or a `Fit` beside its place, and only then move it in."""
    if not is_first_host():
        return
    check_destination(folder, overwrite)
    arrays: dict[str, np.ndarray] = {}
    document = {
        "format": FORMAT,
        "input_sha256": analysis.search.burst.digest(),
        "summary": analysis.to_dict(),
        "run": write_fields(analysis, arrays),
    }

    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    if folder.exists():  # a save that was killed before it did left its scratch beside it
        remove_leftovers(folder.name, folder.parent)
    with scratch_for(folder.name, folder if folder.exists() else folder.parent) as scratch:
        scratch.mkdir()
        np.savez(scratch / "arrays.npz", allow_pickle=False, **arrays)
        if fit := getattr(analysis, "fit", analysis):
            write_netcdf(fit.datasets(), scratch / "posterior.nc")
        (scratch / "report.html").write_text(report(), encoding="utf-8")
        document["sha256"] = _checksums(scratch, document)
        (scratch / "run.json").write_text(json.dumps(document, indent=1, allow_nan=False), encoding="utf-8")
        for path in scratch.iterdir():
            flush(path)
        if folder.exists():
            _exchange(scratch, folder)
        else:
            scratch.rename(folder)


def _checksums(folder: Path, document: dict[str, Any]) -> dict[str, str]:
    """Of the files that `read_run` uses. That of run.json is of its content, so its line endings may change."""
    content = json.dumps({key: value for key, value in document.items() if key != "sha256"}, sort_keys=True)
    checksums = {"run.json": hashlib.sha256(content.encode()).hexdigest()}
    for path in filter(Path.exists, (folder / "arrays.npz", folder / "posterior.nc")):
        with open(path, "rb") as file:
            checksums[path.name] = hashlib.file_digest(file, "sha256").hexdigest()
    return checksums


def _exchange(scratch: Path, folder: Path) -> None:
    """Move a run into a folder that exists, and may hold the user's other files and an earlier run.

    The earlier run stays whole under `.previous`, which `read_run` prefers, until the new one is in place.
    """
    previous = folder / ".previous"
    if (folder / "run.json").exists() and not previous.exists():
        (scratch / "old").mkdir()
        for name in _FILES:
            if (folder / name).exists():
                shutil.copy2(folder / name, scratch / "old")
        (scratch / "old").rename(previous)
    for name in reversed(_FILES):  # run.json comes last, and marks the run as complete
        if (scratch / name).exists():
            os.replace(scratch / name, folder / name)
        else:
            (folder / name).unlink(missing_ok=True)
    if previous.exists():
        previous.rename(scratch / "old")


def read_run(folder: Path) -> dict[str, Any]:
    """The fields of the `Analysis` that a folder holds, in any released format. A fit on its own has no `far`."""
    name = repr(str(folder))
    if (folder / ".previous").is_dir():
        folder = folder / ".previous"
    if not (folder / "run.json").is_file():
        raise InputError(f"{name} is not a saved run: it has no run.json")
    try:
        document = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        _check_format(document["format"], name)
        changed = _changed_files(folder, document)
        if damaged := changed - {"run.json"}:  # a fault in that one may get a more exact message below
            raise InputError(f"the run in {name} is damaged: {min(damaged)} is missing or does not match its checksum")
        with open(folder / "arrays.npz", "rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        for version in range(document["format"], FORMAT):
            document = MIGRATIONS[version](document, arrays)
        fields = read_fields(document["run"], arrays, lambda: read_netcdf(folder / "posterior.nc"))
        if not (fields["far"] or fields["fit"]):
            raise ValueError("it has neither a FAR nor a fit")
        intact = fields["search"].burst.digest() == document["input_sha256"]
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"the run in {name} is damaged: {type(error).__name__}: {error}".splitlines()[0]) from error
    if not intact:
        raise InputError(f"the run in {name} is damaged: its data do not match their hash")
    if changed:
        raise InputError(f"the run in {name} is damaged: run.json does not match its checksum")
    return fields


def _changed_files(folder: Path, document: dict[str, Any]) -> set[str]:
    if document["format"] < _FIRST_WITH_CHECKSUMS:
        return set()
    found = _checksums(folder, document)
    return {name for name in ("run.json", *document["sha256"]) if found.get(name) != document["sha256"][name]}


def _check_format(version: Any, name: str) -> None:
    known = f"this release reads formats {min(MIGRATIONS)} to {FORMAT}"
    if type(version) is not int:
        raise ValueError(f"its format should be a whole number, not {version!r:.40}")
    if version > FORMAT:
        raise InputError(f"{name} has format {version}, from a newer release; {known}, so upgrade pnsjax")
    if version < min(MIGRATIONS):
        raise InputError(f"{name} has format {version}, older than any that was released; {known}")
