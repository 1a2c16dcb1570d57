"""The choices that settle what a file leaves open."""

import dataclasses
import io
from dataclasses import dataclass
from typing import get_args

from pnsjax.base.choices import DateOrder, DecimalMark, EnergyUnit, TimeUnit
from pnsjax.base.errors import InputError, check_choice, check_count
from pnsjax.data.clock import UNITS

# Where in its bin a row's time lies, as a fraction of the width.
BIN_TIMES = {"start": 0.0, "centre": 0.5, "center": 0.5, "end": 1.0}
NONE = "none"  # as the counts, weights, energy or exposure option: there is no such column


@dataclass(frozen=True)
class Options:
    """The options of `read`; None leaves a choice to the file."""

    column: str | int | None = None
    unit: TimeUnit | None = None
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

    def __post_init__(self) -> None:
        listed = (
            ("decimal", get_args(DecimalMark)),
            ("energy_unit", get_args(EnergyUnit)),
            ("date_order", get_args(DateOrder)),
        )
        for name, choices in (("unit", UNITS), ("bin_time", BIN_TIMES), *listed):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.gti is not None:
            check_count("gti", self.gti, least=0)
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding).close()
            except (LookupError, TypeError, ValueError):
                raise InputError(f"encoding must name one, such as cp1252, not {self.encoding!r}") from None

    def allow(self, names: str, subject: str) -> None:
        """Refuse any option that was set and is not among `names`, since it would have no effect."""
        for field in dataclasses.fields(self):
            if getattr(self, field.name) is not None and field.name not in names.split():
                raise InputError(f"the {field.name} option does not apply to {subject}")
