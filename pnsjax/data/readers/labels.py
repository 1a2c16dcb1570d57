"""A column of detectors' names, as the rows of each."""

from collections import Counter

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.base.names import name_key

Rows = np.ndarray | slice


def rows_by_detector(labels: np.ndarray | None, wanted: str | None, notes: list[str]) -> dict[str, Rows]:
    """In the order in which they first appear, each under its commonest spelling."""
    if labels is None:
        if wanted is not None:
            raise InputError(f"the detector option names {wanted!r}, but there is no detector column")
        return {"detector": slice(None)}
    uses, spellings = Counter(labels.tolist()), dict[str, list[str]]()
    for label in uses:
        spellings.setdefault(name_key(label), []).append(label)
    names = {max(own, key=uses.__getitem__): own for own in spellings.values()}
    if wanted is not None:
        if name_key(wanted) not in spellings:
            raise InputError(
                f"the detector option names {str(wanted).strip()!r}, but the detectors are {list(names)[:30]}"
            )
        names = {name: own for name, own in names.items() if name_key(name) == name_key(wanted)}
    if len(names) > limits.MAX_DETECTORS:
        raise InputError(
            f"{len(names):,} detectors are past the limit of {limits.MAX_DETECTORS}; set the detector option "
            "to one, or rename the column if they share a clock"
        )
    notes += [f"{' and '.join(map(repr, own))} were taken as one detector" for own in names.values() if len(own) > 1]
    return {name: np.flatnonzero(np.any([labels == label for label in own], 0)) for name, own in names.items()}
