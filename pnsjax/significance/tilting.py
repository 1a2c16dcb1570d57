"""The counts of one importance draw, and their weight. `importance` defines the symbols."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from jaxtyping import Complex, Float

from pnsjax.base.arrays import Array, Scalar, merge_bins, namespace, pytree, static
from pnsjax.base.jit import jitted
from pnsjax.detect import Scan, template_sums, wave_of
from pnsjax.noise import Covariance, Draw, Filter

_EXPONENT_RANGE = (-30, 5)  # of a bin's tilt, which keeps its Poisson mean finite


class Aim(NamedTuple):
    """What a draw is tilted towards."""

    turns: Float[Array, "1 bins"]  # the phase of the template θ
    direction: Complex[Array, "clocks harmonics"]  # n


class Tilted(NamedTuple):
    deviation: Any  # of the counts from the trend
    values: Any  # their series on the scan's bins
    sums: Any  # s
    log_ratio: Any  # ln p(x)/q(x | θ, n)


@pytree
class TiltedNull:
    """One scan's null, to be tilted until it reaches a threshold `power`."""

    null: Draw
    whiten: Filter
    covariance: Covariance  # on the scan's bins, as the `bias` is
    bias: Float[Array, "clocks bins"]
    power: Scalar
    factor: int = static()

    @classmethod
    def of(cls, scan: Scan, power: float) -> "TiltedNull":
        return cls(scan.noise.draw(0), scan.noise.whiten, scan.covariance, scan.bias, power, scan.factor)

    def pattern(self, aim: Aim) -> Float[Array, "detectors bins"]:
        """g, the weight of each bin's counts in n·s."""
        wave = wave_of(aim.turns[0], self._standardised(aim, aim.direction))
        return self.whiten.transposed(namespace(wave).repeat(wave, self.factor, -1))

    def exponent(self, pattern: Float[Array, "detectors bins"], strength: Scalar) -> Float[Array, "detectors bins"]:
        """ln of the tilted rate over the null's, λ·g. The second term offsets the counts that a tilt would add."""
        per_count = strength * pattern - self.power * self.whiten.variance_response
        return namespace(pattern).clip(self.null.jump_size * per_count, *_EXPONENT_RANGE)

    def mean_deviation(self, exponent: Float[Array, "detectors bins"]) -> Float[Array, "detectors bins"]:
        return self.null.jump_size * self.null.jumps * namespace(exponent).expm1(exponent)

    def sums(self, aim: Aim, values: Float[Array, "clocks bins"]) -> Complex[Array, "clocks harmonics"]:
        """s, whose real and imaginary parts are standard normals under the null."""
        bare = template_sums(values, self.covariance.unwhitened(), aim.turns, aim.direction.shape[1])
        return self._standardised(aim, bare.sums[0])

    def weighed(self, aim: Aim, exponent: Array, deviation: Float[Array, "detectors bins"]) -> Tilted:
        """With e the exponent, Poisson counts give ln p/q = Σ [mean·(exp(e) - 1 - e) - e·(counts - mean)]."""
        values = merge_bins(self.whiten.linear(deviation), self.factor) - self.bias
        of_mean = self.null.jumps * (namespace(exponent).expm1(exponent) - exponent)
        log_ratio = (of_mean - exponent * deviation / self.null.jump_size).sum()
        return Tilted(deviation, values, self.sums(aim, values), log_ratio)

    def _standardised(self, aim: Aim, sums: Array) -> Complex[Array, "clocks harmonics"]:
        """S has the variances (V ± |C|)/2 along two axes at the angle arg(C)/2. a·S + b·conj(S) has 1 along both."""
        _, variance, pseudo = template_sums(self.bias, self.covariance, aim.turns, sums.shape[1]).at(0)
        size = abs(pseudo)
        wide, narrow = (variance + size) ** -0.5, (variance - size) ** -0.5
        return ((wide + narrow) * sums + (wide - narrow) * pseudo / (size + 1e-20) * sums.conj()) / math.sqrt(2)


@partial(jitted, tuned=True)
def draw_tilted(law: TiltedNull, aim: Aim, strength: Scalar, trial: Scalar) -> Tilted:
    exponent = law.exponent(law.pattern(aim), strength)
    tilted = replace(
        law.null, jumps=law.null.jumps * namespace(exponent).exp(exponent), shift=law.mean_deviation(exponent)
    )
    return law.weighed(aim, exponent, tilted(trial))
