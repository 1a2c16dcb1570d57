"""Several fits of one search, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from pnsjax.base.errors import InputError
from pnsjax.base.result import Result, Rows, plain
from pnsjax.base.tables import Quantity, Tabulated, as_latex
from pnsjax.bayes.posterior import Fit
from pnsjax.detect import Search

if TYPE_CHECKING:
    import pandas


class Compared(NamedTuple):
    """One fit. `difference` is its ln B minus the best one's, and `probability` assumes equal prior odds."""

    name: str
    log_bayes_factor: float
    error: float
    difference: float
    difference_error: float
    probability: float


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabulated, Result):
    """The fits by falling evidence, in `models`. `comparison[name]` is one of them."""

    models: tuple[Compared, ...]
    warnings: tuple[str, ...]

    def __getitem__(self, name: str) -> Compared:
        return {model.name: model for model in self.models}[name]

    def title(self) -> str:
        return "Models ranked by ln B, the log Bayes factor against no modulation, which depends on each one's priors"

    def rows(self) -> Rows:
        def text(model: Compared) -> str:
            behind = f"{abs(model.difference):.2f} ± {model.difference_error:.2f} below the best"
            place = "the best" if model is self.models[0] else behind
            return (
                f"ln B {model.log_bayes_factor:.2f} ± {model.error:.2f}, {place}; probability {model.probability:.2g}"
            )

        return [(model.name, text(model)) for model in self.models]

    def to_dict(self) -> dict[str, Any]:
        return plain({"models": [model._asdict() for model in self.models], "warnings": self.warnings})

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each model, with the fields of `models`."""
        import pandas

        return pandas.DataFrame(self.models).set_index("name")

    def quantities(self) -> list[Quantity]:
        """The rows of `to_latex`: each model's ln B, with its 90% interval."""
        return [
            Quantity(name, name, rf"$\ln B$ ({as_latex(name)})", value, value - 1.645 * error, value + 1.645 * error)
            for name, value, error, *_ in self.models
        ]


def compare(*fits: Fit | list[Fit] | Mapping[str, Fit], **named: Fit) -> Comparison:
    """The evidence of fits of the same search: `compare(a, b)`, `compare(steady=a, fading=b)`, a list or a dict.

    A built-in fit of several kinds of track counts as one model, with an equal share of the prior for each kind.
    """
    listed = [one for fit in fits for one in (fit if isinstance(fit, list | tuple) else [fit])]
    pairs = [pair for fit in listed for pair in (fit.items() if isinstance(fit, Mapping) else [(None, fit)])]
    by_name: dict[str, Fit] = {}
    for given, fit in (*pairs, *named.items()):
        if not isinstance(fit, Fit):
            raise InputError(f"compare needs results of pnsjax.fit, not {type(fit).__name__}")
        name = str(given) if given is not None else fit.model or " or ".join(fit.log_bayes_factors) or fit.spin
        by_name[f"{name} ({len(by_name) + 1})" if name in by_name else name] = fit
    if len(by_name) < 2:
        raise InputError("compare needs at least two fits")
    first, *others = by_name
    for name in others:
        if not _share_data(by_name[first].search, by_name[name].search):
            raise InputError(
                f"{first!r} and {name!r} differ in their burst, window or trend; fit both models to the same search"
            )
    names = sorted(by_name, key=lambda name: -by_name[name].log_bayes_factor.value)
    values, errors = np.array([(by_name[n].log_bayes_factor.value, by_name[n].log_bayes_factor.error) for n in names]).T
    apart = np.hypot(errors, errors[0]) * (np.arange(len(names)) > 0)
    columns = (column.tolist() for column in (values, errors, values - values[0], apart, special.softmax(values)))
    warnings = tuple(f"{name}: {warning}" for name in names for warning in by_name[name].warnings)
    if not any(fit.convincing for fit in by_name.values()):
        warnings = ("no model finds a convincing modulation, so their probabilities mean little", *warnings)
    return Comparison(tuple(map(Compared, names, *columns)), warnings)


def _share_data(one: Search, other: Search) -> bool:
    """Whether their Bayes factors have the same counts and null model. Two parts of one band count as such."""
    if one.burst.digest() != other.burst.digest():
        return False
    same_trend = (one.window, one.trend.describe()) == (other.window, other.trend.describe())
    return same_trend or one.options.part != other.options.part
