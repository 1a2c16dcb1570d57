"""The power of a template.

A template with the phases φ_k has the sum S = Σ x_k·exp(-iφ_k) over the series x. Without a signal, S has the variance
V = E|S|² and the pseudo-variance C = E[S²]. For the covariance diag(v) - TᵀT of x (`noise.series`),

    V = Σ v_k - Σ_p |T̃_p|²,    C = Σ v_k·exp(-2iφ_k) - Σ_p T̃_p²,    T̃_p = Σ T_pk·exp(-iφ_k).

The power is half the χ² of (Re S, Im S) under their 2×2 covariance:

    z = [V·|S|² - Re(conj(C)·S²)] / (V² - |C|²).

It is exponential with mean 1, also near the trend's time scale, beside gaps, and at the Nyquist frequency. Elsewhere
C ≈ 0 and z = |S|²/V, which is all that `paper` uses. Powers add over harmonics and over clocks.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from pnsjax.base.arrays import Array, Reals, matmul, namespace, squared
from pnsjax.base.phasors import harmonic_phasors
from pnsjax.noise import Covariance

# A template that the trend all but absorbs would magnify the trend's errors; it keeps this share of its variance.
LEAST_VARIANCE = 0.05


class TemplateSums(NamedTuple):
    """S, V and C. For whole templates their last axes are (templates, clocks, harmonics)."""

    sums: Any
    variance: Any
    pseudo_variance: Any

    @property
    def power(self) -> Any:
        """z, for each of the sums."""
        sums, variance, pseudo = self
        return (variance * squared(sums) - (pseudo.conj() * sums**2).real) / (variance**2 - squared(pseudo))

    def at(self, index: Any) -> "TemplateSums":
        return TemplateSums(*(part[index] for part in self))

    @classmethod
    def joined(cls, parts: "list[TemplateSums]") -> "TemplateSums":
        return cls(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def moments(
    total: Reals, doubled: Complex[Array, "*sums"], trend_sums: Complex[Array, "*sums terms"]
) -> tuple[Float[Array, "*sums"], Complex[Array, "*sums"]]:
    """V and C, from Σ v, Σ v·exp(-2iφ) and T̃."""
    xp = namespace(doubled)
    pseudo_variance = doubled - (trend_sums**2).sum(-1)
    variance = total - squared(trend_sums).sum(-1)
    # V - |C| is twice the variance in the narrower direction, which must stay above zero.
    least = xp.sqrt(squared(pseudo_variance) + 1e-20) + LEAST_VARIANCE * total + 1e-12
    return xp.maximum(variance, least), pseudo_variance


def template_sums(
    series: Float[Array, "clocks bins"],
    covariance: Covariance,
    turns: Float[Array, "templates bins"],
    harmonics: int,
    envelope: Float[Array, "templates bins"] | None = None,
) -> TemplateSums:
    """By direct sums over the bins, for phases given in turns. An `envelope` multiplies exp(-iφ)."""
    xp = namespace(series, turns)
    clocks, terms, bins = covariance.trend.shape
    total = covariance.variance.sum(-1) if envelope is None else matmul(envelope**2, covariance.variance.T)
    rows, stacked = [], xp.concatenate([series, covariance.trend.reshape(-1, bins)]) if terms else series
    for cos, sin in harmonic_phasors(turns, harmonics):
        cos, sin = (cos, sin) if envelope is None else (cos * envelope, sin * envelope)
        both = (matmul(stacked, cos.T) - 1j * matmul(stacked, sin.T)).T
        sums, trend_sums = both[..., :clocks], both[..., clocks:].reshape(*cos.shape[:-1], clocks, terms)
        if not covariance.whiten:
            rows.append((sums, total + 0 * sums.real, 0 * sums))
            continue
        variance = covariance.variance.T
        doubled = 2 * matmul(cos * cos, variance) - total - 2j * matmul(cos * sin, variance)
        rows.append((sums, *moments(total, doubled, trend_sums)))
    return TemplateSums(*(xp.stack(column, -1) for column in zip(*rows, strict=True)))


def template_power(
    series: Float[Array, "clocks bins"],
    covariance: Covariance,
    turns: Float[Array, "templates bins"],
    harmonics: int,
) -> Any:
    """z of each template, summed over harmonics and clocks."""
    return template_sums(series, covariance, turns, harmonics).power.sum((-1, -2))


def wave_of(
    turns: Float[Array, " bins"], amplitudes: Complex[Array, "clocks harmonics"]
) -> Float[Array, "clocks bins"]:
    """The wave whose product with a series is Σ Re(conj(amplitudes)·S)."""
    waves = zip(amplitudes.T[..., None], harmonic_phasors(turns, amplitudes.shape[1]), strict=True)
    first, *others = (a.real * cos - a.imag * sin for a, (cos, sin) in waves)
    return sum(others, first)
