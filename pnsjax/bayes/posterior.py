"""The result of a fit, and what physicists quote from it."""

import importlib
import math
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy import special

from pnsjax.base.arrays import Array
from pnsjax.base.errors import check_count, check_number
from pnsjax.base.result import Result, Rows, plain, seconds
from pnsjax.base.rounding import interval
from pnsjax.base.tables import Quantity, Tabulated, as_latex
from pnsjax.bayes.arviz_bridge import datasets, inference_data
from pnsjax.bayes.drawn_tracks import DrawnTracks
from pnsjax.bayes.limits import LEVEL, UpperLimit
from pnsjax.bayes.naming import Names, name_of
from pnsjax.bayes.predictive import PredictiveCheck
from pnsjax.bayes.star_rows import star_quantities, star_rows
from pnsjax.bayes.time_bins import TimeBins
from pnsjax.bayes.turning import DECIDED, MOMENT_OF_INERTIA, QUANTILES, Quoted, Turning
from pnsjax.detect import KINDS, PAPER_KINDS, Parameter, Search, is_steady

CONVINCING = 3.0  # ln B from which a fit on its own quotes a period
COMMON = ("frequency_hz", "M", "alpha", "phase", "rate", "clock_offset")  # summarised after the track's own parameters
USERS_SPIN = "model"  # the `spin` of the fit of a user's model


@dataclass(frozen=True)
class Summary:
    """A parameter's median and central 90% interval, with its effective sample size and R-hat."""

    median: float
    low: float
    high: float
    ess: float
    r_hat: float

    def __str__(self) -> str:
        return interval(self.low, self.median, self.high)


@dataclass(frozen=True)
class LogBayesFactor:
    value: float
    error: float

    def __str__(self) -> str:
        return f"{self.value:.2f} ± {self.error:.2f}"


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabulated, Result):
    """A posterior, Bayes factors and upper limits.

    spin: the favoured law, which `posterior` and `idata` describe; "model" for a model of your own.
    model: the name of that model's function, or None. Its fit has no upper limits, and `M` is the mean depth.
    posterior: a `Summary` for each parameter. `phase` is at t0, with the pulse's top at 0. `clock_offset` is there for
        each detector whose offset is uncertain, against the one that tells most.
    log_bayes_factor: modulation against none; each kind of track that was searched has an equal share of the prior.
    log_bayes_factors: each of those kinds against no modulation. Their differences compare the kinds.
    log_bayes_factor_spindown: spindown against constant spin, or None unless both were searched.
    log_bayes_factor_curve: for a model with its own light curve or rates, its ln B when the modulation is taken out.
    peak_shares: the posterior's share in each rival peak; what is missing from 1 is spread over the prior.
    candidate_share: the posterior's share on the search's best candidate, or on a harmonic of it.
    upper_limits: for each law searched. checks: posterior predictive, "light_curve", "profile" and "depth".
    log_odds_two_pulses: ln of the odds behind `pulses_per_turn`. spots_p_value: how well any such spots fit the pulse.
    """

    search: Search
    spin: str
    profile: str
    spots: int
    seed: int
    priors: dict[str, str]
    draws: dict[str, np.ndarray]
    posterior: dict[str, Summary]
    log_bayes_factor: LogBayesFactor
    log_bayes_factor_spindown: LogBayesFactor | None
    peak_shares: tuple[float, ...]
    upper_limits: dict[str, UpperLimit]
    checks: dict[str, PredictiveCheck]
    converged: bool
    warnings: tuple[str, ...]
    candidate_share: float = 1.0
    log_bayes_factors: dict[str, LogBayesFactor] = field(default_factory=dict)
    tracks: DrawnTracks | None = None
    time_bins: TimeBins | None = None
    energy: np.ndarray | None = None
    versions: dict[str, str] = field(default_factory=dict)
    method: str = "nuts"
    model: str | None = None
    log_bayes_factor_curve: LogBayesFactor | None = None
    log_odds_two_pulses: float | None = None
    spots_p_value: float | None = None

    @property
    def t0(self) -> float:
        return self.search.t0

    @property
    def divergences(self) -> int:
        return int(self.draws["diverging"].sum())

    @property
    def log_bayes_factor_modulation(self) -> float:
        """ln B, less any part of it that a model's own light curve would earn without a modulation."""
        return self.log_bayes_factor.value - max(
            self.log_bayes_factor_curve.value if self.log_bayes_factor_curve else 0, 0
        )

    @property
    def convincing(self) -> bool:
        """Whether the fit on its own quotes a period, and not upper limits."""
        return self.log_bayes_factor_modulation > CONVINCING and not self.search.failed_checks

    @property
    def pulses_per_turn(self) -> dict[int, float] | None:
        """The probabilities that the star turns at the modulation's frequency (1), and at half of it (2).

        They assume one small hot spot or two equal, opposite ones, placed and seen at random. They are None if no
        peak stands out, and for a pulse or a model that you chose yourself.
        """
        odds = self.log_odds_two_pulses
        return None if odds is None else {1: float(special.expit(-odds)), 2: float(special.expit(odds))}

    @property
    def has_spots(self) -> bool:
        """Whether the spots were fitted, so that the periods follow `pulses_per_turn`."""
        return not self.model and "pulses_per_turn" in self.draws

    @cached_property
    def idata(self) -> Any:
        """The draws, the periods, and the counts in bins of time with their predictions, as an ArviZ object."""
        return inference_data(self.datasets())

    def datasets(self) -> dict[str, Any]:
        """The groups of `idata`, as xarray datasets."""
        derived = {name: times.reshape(self.draws["peak"].shape) for name, times in self._turning(None).times.items()}
        versions = {f"{name}_version": version for name, version in self.versions.items()}
        return datasets(
            self.draws,
            {name: own for name, own in derived.items() if name not in self.draws},
            energy=self.energy,
            bins=self.time_bins,
            labels=self._names.owners,
            units=self._names.units,
            attributes={"t0": self.t0, "spin": self.spin, "spots": self.spots, **versions},
        )

    @property
    def _names(self) -> Names:
        return Names(self.search, self.parameters, self.has_spots)

    @property
    def _theta(self) -> Float[np.ndarray, "draws parameters"]:
        return np.stack([self.draws[name].ravel() for name in KINDS[self.spin].names], 1)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The track's, in `posterior`."""
        # A model that is built on the paper's law keeps its symbols and units.
        known = {parameter.name: parameter for parameter in KINDS[PAPER_KINDS[1]].parameters} if self.model else {}
        own = (known.get(name, Parameter(name, name, "")) for name in self.posterior if name_of(name) not in COMMON)
        return KINDS[self.spin].reported if self.spin in KINDS else tuple(own)

    @property
    def _table(self) -> DrawnTracks | None:
        """The `tracks`, unless the quoted parameters give them."""
        return None if self.spin in KINDS and KINDS[self.spin].reported == KINDS[self.spin].parameters else self.tracks

    @property
    def _stretch(self) -> np.ndarray:
        return self._table.tau[[0, -1]] if self._table else np.array([0, self.search.trend.duration])

    def _omega(self, tau: np.ndarray) -> Float[Array, "draws times"]:
        return self._table.at(tau) if self._table else KINDS[self.spin].laws(self._theta).omega(tau)

    def _spots(self, spots: int | None) -> Any:
        """The pulses in a turn: one number, or (draws, 1) if the spots were fitted and none is asked for."""
        if spots is None and self.has_spots:
            return self.draws["pulses_per_turn"].reshape(-1, 1)
        return check_count("spots", self.spots if spots is None else spots)

    def omega_band(self, times: ArrayLike, *, spots: int | None = None) -> np.ndarray:
        """(3, times): the 5%, 50% and 95% points of the star's Ω [rad/s] at times on the input's clock.

        A star can leave its law. So for a changing spin, the band also holds that of the free track, if that kind was
        fitted too. Only a constant spin and a spindown are carried on past where they are seen. Others are NaN there.
        """
        tau = np.atleast_1d(np.asarray(times, float)) - self.t0
        band = np.quantile(self._omega(tau) / self._spots(spots), QUANTILES, axis=0)
        if self.tracks:
            free = np.quantile(self.tracks.at(tau) / self._spots(spots), QUANTILES, axis=0)
            band = np.stack([np.fmin(band[0], free[0]), band[1], np.fmax(band[2], free[2])])
        return band

    def rotation(self, *, spots: int | None = None) -> dict[str, Quoted]:
        """The star's period [s] where it is first and last seen, and its spindown time Ω/|dΩ/dt| at first.

        Each has `median`, `low` and `high`. A spindown time is infinite where the star may not be slowing, and a
        period where it may not be turning. With profile "spots" they follow `pulses_per_turn`, unless `spots` is given.
        """
        return self._turning(spots).quoted

    def rotational_energy(self, moment_of_inertia: float = MOMENT_OF_INERTIA, *, spots: int | None = None) -> Quoted:
        """I·Ω²/2 [erg] where the star is first seen, for this moment of inertia [g·cm²], in the form of `rotation`."""
        return self._turning(spots).energy(check_number("moment_of_inertia", moment_of_inertia, above=0))

    def _turning(self, spots: int | None) -> Turning:
        start, table, braking = self._stretch[:1], self._table, None
        if not is_steady(self.spin):
            braking = -table.at(start, 1) / table.at(start) if table else KINDS[self.spin].braking_rate(self._theta)
        return Turning(self._omega(self._stretch) / self._spots(spots), None if braking is None else np.ravel(braking))

    @property
    def readings(self) -> tuple[int, ...]:
        """The numbers of pulses in a turn that periods are shown for: both, while the fitted spots leave that open."""
        is_open = self.has_spots and self.pulses_per_turn and self.pulses_per_turn[self.spots] < DECIDED
        return (self.spots, 3 - self.spots) if is_open else (self.spots,)

    def frequency_change(self, shares: tuple[float, float]) -> np.ndarray:
        """The 5%, 50% and 95% points of the modulation's change [Hz] between two fractions of where it is seen."""
        omega = self._omega(np.interp(shares, [0, 1], self._stretch))
        return np.quantile(omega[:, 1] - omega[:, 0], QUANTILES) / (2 * math.pi)

    def quantities(self, *, limits: bool | None = None) -> list[Quantity]:
        """The rows of `to_dataframe` and `to_latex`: ln B, the parameters, and upper limits if it is not `convincing`.

        limits: True gives the limits and α alone, as for no detection; False gives the parameters alone.
        """
        value, reach = self.log_bayes_factor.value, 1.645 * self.log_bayes_factor.error
        rows = [Quantity("log_bayes_factor", "ln B", r"$\ln B$", value, value - reach, value + reach)]
        names = self._names
        for key, own in self.posterior.items():
            if not limits or key == "alpha":
                row = Quantity(key, names.label(key), names.latex(key), own.median, own.low, own.high, names.unit(key))
                rows.append(row._replace(ess=own.ess, r_hat=own.r_hat))
        rows += [] if limits else star_quantities(self, names)
        for spin, limit in self.upper_limits.items() if limits or (limits is None and not self.convincing) else ():
            band = f"{spin}, {limit.edges_hz[0]:.3g} to {limit.edges_hz[-1]:.4g} Hz"
            rows.append(
                Quantity(
                    f"upper_limit_{spin}",
                    f"|M| for {limit.covers}",
                    f"$|M|$ ({as_latex(band)})",
                    limit.overall,
                    bound="<",
                    text=f"{limit.overall:.3f}" if limit.overall > 0.01 else "",
                )
            )
        return rows

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the fit, with its search, its data and `report.html`, into a new or empty folder. `load` opens it."""
        # By name, as `store` comes later in the import order.
        store = importlib.import_module("pnsjax.store")
        store.write_run(Path(path), self, lambda: self._drawn("report", "fit_report"), overwrite)

    def title(self) -> str:
        return f"Fit ({self.model or f'{self.spin}, {self.profile}'}); medians with 90% intervals"

    def evidence_rows(self) -> Rows:
        rows = [("ln B", f"{self.log_bayes_factor}, the log Bayes factor for a modulation against none")]
        if self.log_bayes_factor_curve:
            rows.append(
                (
                    "ln B light curve",
                    f"{self.log_bayes_factor_curve}, for this light curve, unmodulated, against the search's trend",
                )
            )
        if self.log_bayes_factor_spindown:
            rows.append(("ln B spindown", f"{self.log_bayes_factor_spindown}, for a spindown against a constant spin"))
        if len(self.log_bayes_factors) > 2:
            rows.append(
                ("ln B by track", ", ".join(f"{name} {own.value:.1f}" for name, own in self.log_bayes_factors.items()))
            )
        return rows

    def parameter_rows(self) -> Rows:
        rows = [("t0", f"{seconds(self.t0)} s")]
        if self._table and not self.model:
            rows.append(("seen", "from {} to {} s".format(*(seconds(self.t0 + end) for end in self._stretch))))
        for name, own in self.posterior.items():
            value = f"{own} {self._names.unit(name)}".rstrip()
            rows.append((self._names.label(name), f"{value}  (ESS {own.ess:.0f}, R-hat {own.r_hat:.3f})"))
        return rows + star_rows(self)

    def limit_rows(self) -> Rows:
        rows = []
        for spin, limit in self.upper_limits.items():
            band = f"{limit.edges_hz[0]:.3g} to {limit.edges_hz[-1]:.4g} Hz" + " at t0" * (limit.M.size == 1)
            typical = f", and < {np.median(limit.M):.3g} in a typical part of that band" * (limit.M.size > 1)
            rows.append(
                (
                    f"limit, {spin}",
                    f"|M| < {limit.overall:.3g} ({limit.level:.0%} confidence) over {band}{typical}; "
                    f"this holds for {limit.covers}",
                )
            )
        return rows + [(name, str(self.posterior[name])) for name in {"alpha"} & self.posterior.keys()]

    def rows(self) -> Rows:
        return self.evidence_rows() + (self.parameter_rows() if self.convincing or self.model else self.limit_rows())

    def to_dict(self) -> dict[str, Any]:
        factors = {
            "log_bayes_factor": self.log_bayes_factor,
            "log_bayes_factor_spindown": self.log_bayes_factor_spindown,
            "log_bayes_factor_curve": self.log_bayes_factor_curve,
        }
        limits = {
            spin: {"edges_hz": own.edges_hz, "M": own.M, "covers": own.covers}
            for spin, own in self.upper_limits.items()
        }
        overall = {
            "M": max((own.overall for own in self.upper_limits.values()), default=math.nan),
            "level": LEVEL,
            "covers": "; ".join(own.covers for own in self.upper_limits.values()),
        }
        return plain(
            {
                "t0": self.t0,
                "spin": self.spin,
                "profile": self.profile,
                "model": self.model,
                "fit_method": self.method,
                "posterior": {name: asdict(own) for name, own in self.posterior.items()},
                **{name: asdict(own) for name, own in factors.items() if own},
                "log_bayes_factors": {name: asdict(own) for name, own in self.log_bayes_factors.items()},
                "labels": {name: self._names.label(name) for name in self.posterior},
                "divergences": self.divergences,
                "converged": self.converged,
                "candidate_share": self.candidate_share,
                "peak_shares": self.peak_shares,
                "rotation": {"spots": self.spots, **self.rotation()},
                "pulses_per_turn": self.pulses_per_turn and {str(n): p for n, p in self.pulses_per_turn.items()},
                "spots_p_value": self.spots_p_value,
                "rotational_energy": {"moment_of_inertia": MOMENT_OF_INERTIA, **self.rotational_energy()},
                "rotation_by_pulses": {
                    str(n): self.rotation(spots=n) | {"rotational_energy": self.rotational_energy(spots=n)}
                    for n in self.pulses_per_turn or ()
                },
                "upper_limit": overall | limits,
                "predictive_p_values": {name: own.p_value for name, own in self.checks.items()},
                "priors": self.priors,
                "warnings": self.warnings,
            }
        )


def quoted_band(fit: Fit, times: ArrayLike) -> np.ndarray:
    """(3, times): the `QUANTILES` of the modulation's ω [rad/s] on the tracks whose periods the fit quotes.

    The verdict and its picture both take this band.
    """
    return np.quantile(fit._omega(np.atleast_1d(np.asarray(times, float)) - fit.t0), QUANTILES, axis=0)


def seen_times(fit: Fit, shares: tuple[float, float]) -> np.ndarray:
    """The times at these fractions of the stretch in which the star is seen."""
    return fit.t0 + np.interp(shares, [0, 1], fit._stretch)
