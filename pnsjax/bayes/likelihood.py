"""The unbinned Poisson-process likelihood, ln L = Σ ln λ(t_j) - ∫λ dt, for the rate λ of `model.rate`.

It is taken as a ratio to that of the search's trend λ0. With λ = λ0·(1 + ε),

    ln L - ln L0 = Σ ln(1 + ε(t_j)) - ∫λ0·ε dt.

Only differences from the trend and from a reference track reach the device, so float32 is enough.
"""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import Array, Reals, computed_once, namespace
from pnsjax.base.choices import PulseName
from pnsjax.base.errors import InputError, check_number
from pnsjax.base.phasors import TURN, harmonic_phasors
from pnsjax.bayes.nodes import DetectorWindow, Nodes
from pnsjax.bayes.parameters import TrendChange
from pnsjax.bayes.pulse import Pulse
from pnsjax.detect import Search, plan_of
from pnsjax.model.profiles import Profile
from pnsjax.model.rate import modulation
from pnsjax.model.spin import ExponentialSpin, SpinLaw, decay_integral, exponential_drift, in_float64

_FLOAT32_PHASE = 3e3  # rad; rounding then moves each phase by 1e-4 rad, and ln L by about 0.003


def rate_excess(
    nodes: Nodes,
    drift: Float[Array, "*draws times"],
    M: Reals,
    series: Float[Array, "... 2 harmonics"],
    trend: TrendChange,
) -> Float[Array, "*draws times phases"]:
    """ε at one detector's nodes. `drift` is the phase minus the reference's [rad], and `series` the pulse's."""
    xp, harmonics = namespace(nodes.tau, drift, M, series, *trend), series.shape[-1]

    def each(value: Any) -> Any:
        """One number for each draw, against the times and the phases."""
        return xp.asarray(value)[..., None, None]

    def mean(values: Any) -> Any:
        return (from_star * values).sum((-2, -1), keepdims=True)

    # A node's phase is its time's plus its column's. So by the addition formulas, only the times need sines.
    columns = np.arange(nodes.expected.shape[1]) / nodes.expected.shape[1]
    of_times = computed_once(list(harmonic_phasors((nodes.turns + drift / TURN)[..., None], harmonics)))
    wave: Any = 0.0
    for h, ((cos, sin), of_columns) in enumerate(zip(of_times, harmonic_phasors(columns, harmonics), strict=True)):
        along, across = (nodes.smear[:, h, None] * each(series[..., part, h]) for part in (0, 1))
        wave += (along * cos - across * sin) * of_columns[0] - (along * sin + across * cos) * of_columns[1]
    from_star = nodes.expected * nodes.star[:, None]
    from_star = from_star / from_star.sum()
    # The light curve is the trend's times (1 + bend), rescaled so that only `log_rate` changes its number of events.
    bend = xp.expm1((nodes.basis * xp.asarray(trend.terms)[..., None, :]).sum(-1))[..., None]
    mean_bend = mean(bend)
    mean_wave = mean((1 + bend) * wave) / (1 + mean_bend)
    curve_excess = (bend - mean_bend + xp.expm1(each(trend.log_rate)) * (1 + bend)) / (1 + mean_bend)
    star = nodes.star[:, None]
    excess = star * curve_excess + modulation(star * (1 + curve_excess) * each(M), wave, mean_wave)
    return xp.maximum(excess, 1e-7 - 1)


def log_ratio_terms(
    nodes: Nodes, drift: Float[Array, " times"], M: Reals, series: Float[Array, "2 harmonics"], trend: TrendChange
) -> Float[Array, " times"]:
    """What each time adds to one detector's ln L - ln L0, less the nodes' baseline."""
    excess = rate_excess(nodes, drift, M, series, trend)
    # Observed·ln(1 + ε) - expected·ε, arranged so that no large terms cancel.
    log_excess = namespace(excess).log1p(excess)
    return (nodes.residual * log_excess + nodes.expected * (log_excess - excess)).sum(-1) - nodes.baseline


def log_ratio(
    nodes: Nodes, drift: Float[Array, " times"], M: Reals, series: Float[Array, "2 harmonics"], trend: TrendChange
) -> Any:
    """One detector's ln L - ln L0, less the nodes' baseline."""
    return log_ratio_terms(nodes, drift, M, series, trend).sum()


class Likelihood:
    """The log-likelihood in a search's window, relative to its trend without modulation.

    Call it with plain numbers for a float64 result, or with JAX values inside `jit`, `grad` or a NumPyro
    model. It sums over every event, so it holds anywhere up to `fmax` [Hz], by default the search's top.
    `profile` is as in `fit`. Binned counts are smeared, and flicker is allowed for, along the best candidate's track.

    null: the trend's own ln L, which added to the ratio gives the whole.
    alpha, rate: the trend's slope, and its number of events from the star in each detector.
    """

    def __init__(self, found: Search, *, profile: PulseName | Profile = "sinusoid", fmax: float | None = None) -> None:
        if not isinstance(found, Search):
            raise InputError(f"Likelihood needs the result of pnsjax.search, not {type(found).__name__}")
        plan = plan_of(found)
        self.search = found
        self.pulse = Pulse.of(profile)
        self._windows = DetectorWindow.all_of(found.searched, plan)
        self._reference = found.best.theta.astype(np.float32).astype(float)
        fastest = max(scan.kind.fastest(scan.ranges, plan.trend.duration) for scan in plan.scans)
        fastest = fastest if fmax is None else TURN * check_number("fmax", fmax, above=0)
        self._law = ExponentialSpin(*self._reference)
        self._nodes = [window.direct(self._law, self.pulse.harmonics, fastest) for window in self._windows]
        self.alpha = found.alpha
        self.rate, self.null = np.zeros(len(self._windows)), 0.0
        for index, window in enumerate(self._windows):
            (tau, counts, _), (at, expected) = window.observed, window.integration(fastest * self.pulse.harmonics)
            self.rate[index] = expected @ (plan.trend.rate(index, at) / window.rate(at))
            self.null += float(counts @ np.log(window.rate(tau)) - expected.sum()) / plan.trend.noise[index].dispersion

    def __call__(
        self,
        *,
        M: Reals,
        omega1: Reals | None = None,
        omega2: Reals = 0.0,
        f3: Reals = 0.0,
        spin: SpinLaw | Callable[[Array], Array] | None = None,
        phase: Reals | Sequence[float] = 0.0,
        alpha: Reals | None = None,
        rate: Reals | Sequence[float] | None = None,
        shape: Array | Sequence[float] | None = None,
    ) -> Any:
        """Give the modulation as `omega1`, `omega2` and `f3`, or as `spin`: a law, or a phase function of t - t0.

        A law is evaluated in float64. If JAX traces its parameters in float32 and that costs digits, it warns.

        phase: at t0, with the pulse's top at 0; one number, or one for each clock.
        alpha, rate: by default the trend's. A change of `alpha` tilts every detector's trend alike.
        shape: for the "harmonics" profile, the cosine and then the sine terms of harmonics 2 to 4.
        """
        if (omega1 is None) == (spin is None):
            raise InputError("give either omega1 or spin")
        given: list[Any] = [M, omega1, omega2, f3, phase, alpha, rate, shape]
        xp = namespace(*jax.tree.leaves(given))
        series = self.pulse.series(xp.zeros(self.pulse.free_terms) if shape is None else xp.asarray(shape))
        clocks = self.search.searched.clocks
        phases = xp.broadcast_to(xp.asarray(phase), (max(clocks) + 1,))
        log_rates = xp.log((self.rate if rate is None else xp.asarray(rate)) / self.rate)
        total = 0.0
        for nodes, clock, log_rate in zip(self._nodes, clocks, log_rates, strict=True):
            if spin is not None:
                drift = self._drift(spin.phase if isinstance(spin, SpinLaw) else spin, np.asarray(nodes.tau))
            elif omega1 is not None:
                reference = self._reference[1] * decay_integral(nodes.tau, self._reference[2])
                drift = exponential_drift(nodes.tau, omega1 - self._reference[0], omega2, f3, reference)
            tilt = 0.0 if alpha is None else alpha - self.alpha
            trend = TrendChange(log_rate, np.zeros(nodes.basis.shape[1])).with_alpha(tilt)
            total += log_ratio(nodes, drift + phases[clock], M, series, trend)
        return total

    def _drift(self, phase: Callable[[Array], Array], tau: np.ndarray) -> Array:
        """A user's phase minus the reference's: in float64, unless JAX is tracing it."""
        reference = np.asarray(self._law.phase(tau))
        try:
            return (in_float64(phase, tau) - reference + math.pi) % TURN - math.pi
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError):
            traced = phase(tau)
        if traced.dtype != np.float64 and np.abs(reference).max() > _FLOAT32_PHASE:
            warnings.warn(
                f"a phase of {np.abs(reference).max():.3g} rad loses digits in float32, and so does ln L; trace this "
                "law under jax.enable_x64(), or give omega1, omega2 and f3",
                RuntimeWarning,
                stacklevel=3,
            )
        return traced - reference
