"""ROOT files, through uproot. Flat trees, RNTuples and one-dimensional histograms become columns."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.base.extras import import_extra
from pnsjax.data.readers.arrays import ArrayTable, Stored
from pnsjax.data.readers.astropy_meta import ColumnMeta
from pnsjax.data.readers.headings import parse_heading, unit_in
from pnsjax.data.readers.opening import damage_reported, size_of

_TREES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")
_HISTOGRAMS = ("TH1C", "TH1S", "TH1I", "TH1L", "TH1F", "TH1D")
_NUMBER_BYTES = np.dtype(float)  # stands for a branch's type in the check of its size


class RootTable(ArrayTable):
    """unread: what cannot be a column, with the cause. remarks: on a histogram's edges, should they be the times."""

    def __init__(self, stored: list[Stored], unread: list[str], remarks: dict[str, list[str]]) -> None:
        self.unread, self.remarks = f" ({'; '.join(unread[:10])})" if unread else "", remarks
        if not stored:
            raise InputError(f"there is no flat branch and no one-dimensional histogram of counts{self.unread}")
        super().__init__("root", stored)

    def find(self, wanted: str | int, option: str) -> int:
        """A histogram's name stands for its edges, and a tree's for its column of times."""
        inside = [index for index, own in enumerate(self.stored) if own.group == wanted]
        times = [index for index in inside if self.headings[index].role == "time" or self.names[index] in self.remarks]
        if option == "column" and len(times) == 1 and wanted not in self.names:
            return times[0]
        return super().find(wanted, option)

    def fetch(self, kinds: Mapping[int, str]) -> dict[int, np.ndarray]:
        self.notes += [
            note for index in kinds if kinds[index] == "time" for note in self.remarks.get(self.names[index], [])
        ]
        return super().fetch(kinds)


@contextmanager
def open_root(file: IO[bytes]) -> Iterator[ArrayTable]:
    uproot = import_extra("uproot", "root", "reading ROOT")
    stored: list[Stored] = []
    unread: list[str] = []
    remarks: dict[str, list[str]] = {}
    with damage_reported("ROOT"):
        root = uproot.open(file, array_cache=None)
    with root:
        with damage_reported("ROOT"):
            if root.file.fEND > size_of(file):
                raise InputError("the ROOT file is truncated")
            for name, kind in root.classnames(cycle=False).items():  # a name alone means its latest cycle
                if kind in _TREES:
                    stored += _branches(name, root[name], unread)
                elif kind in _HISTOGRAMS:
                    stored += _histogram(name, root[name], remarks)
                elif kind != "TDirectory":
                    unread.append(f"{name!r} is a {kind}{', which holds means and not counts' * ('Profile' in kind)}")
        yield RootTable(stored, unread, remarks)


def _branches(name: str, tree: Any, unread: list[str]) -> list[Stored]:
    """A field of a record goes by its own name, unless that is taken twice, as by mc.time and reco.time."""
    leaves = {key.replace("/", "."): tree[key] for key in tree.keys() if not len(tree[key].keys())}  # noqa: SIM118
    flat = {key: key.rpartition(".")[2] for key, branch in leaves.items() if _is_flat(branch)}
    unread += [
        f"{f'{name}/{key}'!r} cannot be read, as an entry must hold one value" for key in leaves if key not in flat
    ]
    columns = []
    for key, title in flat.items():
        full = ".".join(dict.fromkeys(key.split("."))) if list(flat.values()).count(title) > 1 else title
        fetch, metas = partial(_fetch, leaves[key]), {full: ColumnMeta(title)}
        columns.append(Stored(f"{name}/{full}", (tree.num_entries,), _NUMBER_BYTES, fetch, metas=metas))
    return columns


def _is_flat(branch: Any) -> bool:
    """Whether each entry is one number or one string."""
    try:
        first = branch.array(entry_stop=1)
    except (ValueError, NotImplementedError):  # a class of the experiment's own
        return False
    while len(first.fields) == 1:  # a field of an RNTuple comes inside its records
        first = first[first.fields[0]]
    return first.ndim == 1 and not first.fields


def _fetch(branch: Any) -> np.ndarray:
    with damage_reported("ROOT"):
        values = branch.array()
        while values.fields:
            values = values[values.fields[0]]
        return np.asarray(values)


def _histogram(name: str, histogram: Any, remarks: dict[str, list[str]]) -> list[Stored]:
    """Its edges are the times, unless the axis is labelled as something else."""
    axis, values = histogram.axis(), np.asarray(histogram.values(flow=True), float)
    label = str(axis.member("fTitle")).replace("#mu", "u")
    if axis.member("fTimeDisplay"):  # the edges are seconds from a date, which ROOT writes in UTC after %F
        date = re.search(r"%F(\S+ [\d:]+)(?:s0(\.\d+)\b(?!e))?", str(axis.member("fTimeFormat")))
        label = f"time (s since {date[1]}{date[2] or ''})" if date else "time (s)"
    timed = not label.strip() or parse_heading(label).role in ("time", "timelike")
    edges = f"{name}/{'edges' if timed else 'axis'}"
    notes = remarks[edges] = []
    if not label.strip():
        notes.append(f"the axis of the histogram {name!r} has no title, and was taken as time")
    if values[0] or values[-1]:
        notes.append(f"{values[0] + values[-1]:.6g} counts in the underflow and overflow of {name!r} are not analysed")
    if histogram.weighted and not np.allclose(histogram.variances(), values[1:-1]):
        notes.append(f"the histogram {name!r} is weighted or scaled; its variance/mean will be measured")
    return [
        Stored(edges, (values.size - 1,), values.dtype, axis.edges, label if _states_unit(label) else None),
        Stored(f"{name}/counts", (values.size - 2,), values.dtype, lambda: values[1:-1]),
    ]


def _states_unit(label: str) -> bool:
    try:
        return unit_in(label) is not None
    except InputError:  # one that is not supported, which is refused if this histogram is used
        return True
