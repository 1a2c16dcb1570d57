"""The choices that settle what a file leaves open."""

import dataclasses
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

from pnsjax.base.choices import DateOrder, DecimalMark, EnergyUnit, TimeScale
from pnsjax.base.errors import InputError, check_choice, check_count
from pnsjax.data.clock import steps_per_second

# Where in its bin a row's time lies, as a fraction of the width.
BIN_TIMES = {"start": 0.0, "centre": 0.5, "center": 0.5, "end": 1.0}
NONE = "none"  # as the counts, weights, energy or exposure option: there is no such column


@dataclass(frozen=True)
class Options:
    """The options of `read`; None leaves a choice to the file."""

    column: str | int | Sequence[str | int] | None = None
    unit: str | Sequence[str] | None = None
    detector: str | None = None
    counts: str | int | None = None
    weights: str | int | None = None
    bin_time: str | None = None
    gti: int | None = None
    decimal: str | None = None
    encoding: str | None = None
    energy: str | int | None = None
    energy_unit: EnergyUnit | None = None
    exposure: str | int | None = None
    date_order: DateOrder | None = None
    scale: TimeScale | None = None

    def __post_init__(self) -> None:
        listed = {"decimal": DecimalMark, "energy_unit": EnergyUnit, "date_order": DateOrder, "scale": TimeScale}
        for unit in self._units():
            steps_per_second(unit)
        for name, choices in (("bin_time", BIN_TIMES), *((name, get_args(kind)) for name, kind in listed.items())):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.gti is not None:
            check_count("gti", self.gti, least=0)
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding).close()
            except (LookupError, TypeError, ValueError):
                raise InputError(f"encoding must name one, such as cp1252, not {self.encoding!r}") from None

    def _units(self) -> list[str]:
        listed = self.unit if isinstance(self.unit, tuple | list) else re.split(r" ?[+,] ?", str(self.unit))
        return [] if self.unit is None else list(listed)

    def units(self, parts: int) -> list[str | None]:
        """The unit option for each part of a time. One alone that is shorter than a second is the last part's."""
        units, unsaid = self._units(), [None] * (parts - len(self._units()))
        if len(units) not in (0, 1, parts):
            raise InputError(f"the unit option names {len(units)} units, but the time is in {parts} column(s)")
        return [*unsaid, *units] if units and steps_per_second(units[0]) > 1 else [*units, *unsaid]

    def unit_or(self, usual: str, reason: str) -> tuple[str, str]:
        """The unit of a format that defines one, and why."""
        (asked,) = self.units(1)
        return (asked, "as asked") if asked else (usual, reason)

    def allow(self, names: str, subject: str) -> None:
        """Refuse any option that was set and is not among `names`, since it would have no effect."""
        for field in dataclasses.fields(self):
            if getattr(self, field.name) is not None and field.name not in names.split():
                raise InputError(f"the {field.name} option does not apply to {subject}")
