"""The unbinned Poisson-process likelihood, ln L = Σ ln λ(t_j) - ∫λ dt, as a ratio to the trend's.

    λ(t) = star(t)·[1 - M + M·Z(phase + Φ(t))/<Z>] + background

<Z> is the mean of Z under star(t), so M is the fraction of the star's events that come from the spots. Only
differences from the trend and from a reference track reach the device, so float32 is enough.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from pnsjax.base.arrays import Numeric, namespace
from pnsjax.base.errors import InputError, check_number
from pnsjax.base.phasors import TURN, harmonic_phasors
from pnsjax.bayes.nodes import DetectorWindow, Nodes
from pnsjax.bayes.pulse import Pulse
from pnsjax.detect import Search
from pnsjax.model.profiles import Profile
from pnsjax.model.spin import ExponentialSpin, SpinLaw, decay_integral


def log_ratio(nodes: Nodes, drift: Numeric, M: Numeric, series: Numeric, log_rate: Numeric, terms: Numeric) -> Numeric:
    """One detector's ln L minus the trend's.

    drift: (times,) the phase minus the reference [rad]. series: the pulse's. terms: changes of the trend.
    """
    xp = namespace(nodes.tau, drift, M, series, log_rate, terms)
    waves = harmonic_phasors(nodes.turns + drift[:, None] / TURN, series.shape[1])
    pulse = sum(
        nodes.smear[:, h, None] * (series[0, h] * cos - series[1, h] * sin) for h, (cos, sin) in enumerate(waves)
    )
    from_star = nodes.expected * nodes.star[:, None]
    from_star = from_star / from_star.sum()
    bend = xp.expm1((nodes.basis * terms).sum(-1))[:, None]
    mean_bend = (from_star * bend).sum()
    mean_pulse = (from_star * (1 + bend) * pulse).sum() / (1 + mean_bend)
    modulation = M * (pulse - mean_pulse) / (1 + mean_pulse)
    change = (bend - mean_bend + xp.expm1(log_rate) * (1 + bend)) / (1 + mean_bend)
    excess = xp.maximum(nodes.star[:, None] * (change + modulation + change * modulation), 1e-7 - 1)
    # Observed·ln(1 + x) - expected·x, arranged so that no large terms cancel.
    log_excess = xp.log1p(excess)
    return (nodes.residual * log_excess + nodes.expected * (log_excess - excess)).sum()


def drift(tau: Numeric, point: Numeric, chirp: Numeric) -> Numeric:
    """The phase of (ω1 - the reference's, ω2, f3) minus the reference's, whose ω2·g is `chirp`."""
    return point[0] * tau + (point[1] * decay_integral(tau, point[2]) - chirp)


class Likelihood:
    """The log-likelihood in a search's window, relative to its trend without modulation.

    Call it with plain numbers for a float64 result, or with JAX values inside `jit`, `grad` or a NumPyro
    model. It sums over every event, so it holds anywhere up to `fmax` [Hz], by default the search's top.
    `profile` is as in `fit`. Binned counts are smeared at the best candidate's frequency.

    null: the trend's own ln L, which added to the ratio gives the whole.
    alpha, rate: the trend's slope, and its number of events from the star in each detector.
    """

    def __init__(self, found: Search, *, profile: str | Profile = "sinusoid", fmax: float | None = None) -> None:
        if not isinstance(found, Search):
            raise InputError(f"Likelihood needs the result of pnsjax.search, not {type(found).__name__}")
        plan = found._plan
        self.search = found
        self._pulse = Pulse.of(profile)
        self._records = [DetectorWindow.of(detector, d, plan) for d, detector in enumerate(found.burst.detectors)]
        self._reference = found.best.theta.astype(np.float32).astype(float)
        fastest = max(scan.box.fastest(plan.trend.duration) for scan in plan.scans)
        fastest = fastest if fmax is None else TURN * check_number("fmax", fmax, above=0)
        self._law = ExponentialSpin(*self._reference)
        self._nodes = [record.direct(self._law, self._pulse.harmonics, fastest) for record in self._records]
        self.alpha = found.alpha
        self.rate = np.zeros(len(self._records))
        self.null = 0.0
        for index, (record, nodes) in enumerate(zip(self._records, self._nodes, strict=True)):
            self.rate[index] = np.sum(nodes.expected[:, 0] * nodes.star) * plan.trend.noise[index].dispersion
            self.null += float(
                (nodes.residual + nodes.expected)[:, 0] @ np.log(record.rate(nodes.tau)) - nodes.expected.sum()
            )

    def __call__(
        self,
        *,
        M: Numeric,
        omega1: Numeric = None,
        omega2: Numeric = 0.0,
        f3: Numeric = 0.0,
        spin: SpinLaw | Callable[[Numeric], Numeric] | None = None,
        phase: Numeric = 0.0,
        alpha: Numeric = None,
        rate: Numeric = None,
        shape: Numeric = None,
    ) -> Numeric:
        """Give the modulation as `omega1`, `omega2` and `f3`, or as `spin`: a law, or a phase function of t - t0.

        phase: at t0, with the pulse's top at 0; one number, or one for each clock.
        alpha, rate: by default the trend's. A change of `alpha` tilts every detector's trend alike.
        shape: for the "harmonics" profile, the cosine and then the sine terms of harmonics 2 to 4.
        """
        if (omega1 is None) == (spin is None):
            raise InputError("give either omega1 or spin")
        given: list[Any] = [M, omega1, omega2, f3, phase, alpha, rate, shape]
        xp = namespace(*jax.tree.leaves(given))
        series = self._pulse.series(xp.zeros(self._pulse.free_terms) if shape is None else xp.asarray(shape))
        clocks = self.search.burst.clocks
        phases = xp.broadcast_to(xp.asarray(phase), (max(clocks) + 1,))
        log_rates = xp.log((self.rate if rate is None else xp.asarray(rate)) / self.rate)
        total = 0.0
        for nodes, clock, log_rate in zip(self._nodes, clocks, log_rates, strict=True):
            if spin is None:
                chirp = self._reference[1] * decay_integral(nodes.tau, self._reference[2])
                moved = drift(nodes.tau, (omega1 - self._reference[0], omega2, f3), chirp)
            else:
                moved = (spin.phase if isinstance(spin, SpinLaw) else spin)(nodes.tau) - self._law.phase(nodes.tau)
            terms = (0.0 if alpha is None else alpha - self.alpha) * (np.arange(nodes.basis.shape[1]) == 0)
            total += log_ratio(nodes, moved + phases[clock], M, series, log_rate, terms)
        return total
