"""Every kind of track, by name, and which of them a search's options ask for."""

import dataclasses
import importlib
import math
from collections.abc import Mapping, Sequence
from typing import Any, get_args

from pnsjax.base.arrays import Ranges
from pnsjax.base.choices import TrackName
from pnsjax.base.errors import InputError, check_choice
from pnsjax.base.phasors import TURN
from pnsjax.detect.kind import TrackKind
from pnsjax.detect.options import Options

KINDS: dict[str, TrackKind] = {
    name: importlib.import_module(f"pnsjax.detect.{name}").KIND for name in get_args(TrackName)
}
# Values of `spin` that stand for several kinds. Their order is that of the columns of `null_power`.
_GROUPS: dict[str, tuple[TrackName, ...]] = {"both": ("constant", "spindown")}


def checked_options(keywords: Mapping[str, Any]) -> Options:
    """The keywords of `search` as its options. One that no searched kind would use is refused."""
    known = [field.name for field in dataclasses.fields(Options)]
    for name in keywords.keys() - known:
        raise InputError(f"{name!r} is not an option; the search takes {', '.join(known)}")
    options = Options(**keywords)
    check_choice("spin", options.spin, (*KINDS, *_GROUPS))
    used = [name for kind in kinds_of(options) for name in kind.keywords]
    for kind in KINDS.values():
        if any(getattr(options, name) is not None and name not in used for name in kind.keywords):
            raise InputError(
                f"{_listed(kind.keywords)} set {kind.range_name}; spin {options.spin!r} takes {_listed(used)}"
            )
    return options


def kinds_of(options: Options) -> tuple[TrackKind, ...]:
    return tuple(KINDS[name] for name in _GROUPS.get(options.spin, (options.spin,)))


def scans_of(options: Options) -> list[tuple[TrackKind, int]]:
    """Each kind with each of its numbers of harmonics."""
    fixed = None if options.harmonics == "auto" else (options.harmonics,)
    return [(kind, count) for kind in kinds_of(options) for count in fixed or kind.auto_harmonics]


def ranges_of(kind: TrackKind, options: Options, duration: float, nyquist: float = math.inf) -> Ranges:
    """What is searched in a window of this length [s], kept below `nyquist` [Hz]."""
    ranges = kind.ranges(options, duration, TURN * nyquist)
    if any(low >= high for low, high in ranges):
        raise InputError(
            f"the data resolve frequencies only up to {nyquist:.4g} Hz, which leaves nothing of the {kind.name} "
            "search; lower its range, or use finer bins or times"
        )
    return ranges


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
