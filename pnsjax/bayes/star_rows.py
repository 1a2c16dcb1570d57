"""What a fit prints and tabulates of the star: its periods, its energy, and the pulses in a turn."""

import math
from typing import TYPE_CHECKING

from pnsjax.base.result import Rows
from pnsjax.base.rounding import chance_text, interval
from pnsjax.base.tables import Quantity
from pnsjax.bayes.naming import Names
from pnsjax.bayes.turning import DECIDED, MOMENT_OF_INERTIA, Quoted
from pnsjax.detect import TWO_SPOTS

if TYPE_CHECKING:
    from pnsjax.bayes.posterior import Fit

_MISFIT = 1e-3  # a p-value that spots of the model give too seldom to pass in silence
_MOST_ODDS = 1000  # that are quoted; beyond these, spots that the model lacks are the greater doubt
_PULSES = {1: "one pulse a turn", 2: "two pulses a turn"}


def shown_odds(fit: "Fit") -> dict[int, float] | None:
    """Its `pulses_per_turn`, unless the user has answered that question by stating several spots."""
    return fit.pulses_per_turn if fit.has_spots or fit.spots == 1 else None


def pulses_in_words(chances: dict[int, float], p_value: float | None) -> str:
    """One sentence on the pulses in a turn, with its assumption."""
    likelier, other = sorted(chances.values(), reverse=True)
    if likelier < DECIDED:
        text = f"The star turns at the modulation's frequency ({chances[1]:.0%}) or at half of it ({chances[2]:.0%})"
    else:
        odds = f"{float(f'{likelier / other:.2g}'):.0f}" if likelier < _MOST_ODDS * other else f"over {_MOST_ODDS}"
        rate = "the modulation's frequency, not half of it" if chances[1] > 0.5 else "half the modulation's frequency"
        text = f"The star turns at {rate}, with odds of {odds} to 1"
    text += ", if it has one small hot spot or two equal, opposite ones, with random positions and viewing angle"
    return text + (
        "; but no such spots fit the shape of its pulse." if p_value is not None and p_value < _MISFIT else "."
    )


def _quoted(fit: "Fit", spots: int) -> dict[str, tuple[Quoted, str]]:
    """Each quantity with its unit. It omits those that are infinite or already in the posterior."""
    times = fit.rotation(spots=spots).items()
    quoted = {name: (time, "s") for name, time in times if math.isfinite(time["median"]) and name not in fit.posterior}
    if fit.has_spots:
        energy = fit.rotational_energy(spots=spots)
        exponent = math.floor(math.log10(max(energy["median"], 1)))
        quoted["rotational_energy"] = {end: erg / 10.0**exponent for end, erg in energy.items()}, f"× 1e{exponent} erg"
    if spots != fit.spots:  # it is the same in both readings
        quoted.pop("spindown_time", None)
    return quoted


def star_rows(fit: "Fit") -> Rows:
    texts: dict[str, list[str]] = {}
    for spots in fit.readings:
        for name, (value, unit) in _quoted(fit, spots).items():
            condition = f" for {_PULSES[spots]}" if len(fit.readings) > 1 and name != "spindown_time" else ""
            texts.setdefault(name, []).append(f"{interval(**value)} {unit}{condition}")
    if fit.has_spots:
        texts["rotational_energy"].append(
            f"this is the initial energy, for a moment of inertia of {MOMENT_OF_INERTIA:.0e} g cm²"
        )
    return [*((name.replace("_", " "), "; ".join(parts)) for name, parts in texts.items()), *_spot_rows(fit)]


def _spot_rows(fit: "Fit") -> Rows:
    chances = shown_odds(fit)
    if chances and fit.has_spots:
        two, swapped = fit.draws["second_spot"].mean(), "the data cannot tell the inclination from the colatitude"
        return [
            ("pulses per turn", pulses_in_words(chances, fit.spots_p_value)),
            (
                "spots",
                f"one spot has a probability of {chance_text(1 - two)}, and two of {chance_text(two)}; {swapped}",
            ),
        ]
    if fit.spots > 1:
        assumed = f"{fit.spots} identical spots: the star turns at 1/{fit.spots} of the modulation's frequency"
    elif chances:
        assumed = f"one spot; {_PULSES[2]}, which would double them, have a probability of {chance_text(chances[2])}"
    else:
        assumed = f"one spot; {TWO_SPOTS}"
    return [("spots", f"periods are for {assumed}")]


def star_quantities(fit: "Fit", names: Names) -> list[Quantity]:
    """The rows of a second reading end in its number of pulses, as in `period_start_2`."""
    rows = []
    if chances := shown_odds(fit):
        label = f"Probability of {_PULSES[2]}" + ", which doubles the periods" * (not fit.has_spots)
        rows.append(Quantity("two_pulses", label.lower(), label, chances[2], text=f"{chances[2]:.3f}"))
    for spots in fit.readings:
        assumed = _PULSES[spots] if fit.has_spots else f"{spots} spot{'s' * (spots > 1)}"
        for name, (value, unit) in _quoted(fit, spots).items():
            key = name if spots == fit.spots else f"{name}_{spots}"
            latex = names.latex(name) + f" ({assumed})" * (name != "spindown_time")
            row = Quantity(key, key.replace("_", " "), latex, value["median"], value["low"], value["high"])
            row = row._replace(unit=unit.removeprefix("× "))
            rows.append(row if math.isfinite(row.high) else row._replace(value=row.low, bound=">"))
    return rows
