"""A family's kernel: the bank's best templates, and the series heterodyned by each, from which the host climbs."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Float

from pnsjax.base.arrays import Array, matmul, pytree, resized, static
from pnsjax.base.devices import map_trials
from pnsjax.base.jit import jitted
from pnsjax.base.phasors import harmonic_phasors
from pnsjax.detect.family.bank import SEGMENTS
from pnsjax.detect.heterodyne import Heterodyned, heterodyne, segment_variance
from pnsjax.detect.scan import ScanKernel
from pnsjax.noise import Covariance

BLOCK = 256  # templates at a time
_GROUPS = 256  # of neighbouring templates, each of which offers its best
_PEAKS = 12


@pytree
class FamilyKernel(ScanKernel):
    takes_blocks: ClassVar[bool] = True

    turns: Float[Array, "templates knots"]
    steps: Float[Array, "templates knots"]
    real: Float[Array, " templates"]  # 0 for padding
    covariance: Covariance  # on a whole number of bins between knots
    parts: int = static()
    harmonics: int = static()

    def __call__(self, series: Float[Array, "trials clocks any"]) -> tuple[jax.Array, tuple[jax.Array, Heterodyned]]:
        """A peak's place is its template's number, and the series as seen from it."""
        return _best(self, resized(series, self.covariance.variance.shape[-1]))

    def best(self, series: Float[jax.Array, "trials clocks bins"]) -> tuple[jax.Array, tuple[jax.Array, Heterodyned]]:
        scaled = series.reshape(*series.shape[:2], self.parts, -1)
        scaled = scaled * (segment_variance(self.covariance, self.parts)[..., None] + 1e-12) ** -0.5
        columns = scaled.reshape(-1, *scaled.shape[2:]).transpose(1, 2, 0)  # (parts, bins, trials × clocks)

        def block_power(rows: jax.Array) -> jax.Array:
            turns = self._turns(rows).reshape(BLOCK, self.parts, -1).swapaxes(0, 1)
            waves = (wave for pair in harmonic_phasors(turns, self.harmonics) for wave in pair)
            power = jnp.stack([(matmul(wave, columns) ** 2).sum(0) for wave in waves]).sum(0)
            return power.reshape(BLOCK, *series.shape[:2]).sum(-1)

        rows = jnp.arange(self.real.size, dtype=jnp.int32).reshape(-1, BLOCK)
        power = (jax.lax.map(block_power, rows).reshape(-1, len(series)).T * self.real).reshape(
            len(series), _GROUPS, -1
        )
        power_of_best, group = jax.lax.top_k(power.max(-1), _PEAKS)
        best = group * power.shape[-1] + jnp.take_along_axis(power.argmax(-1).astype(jnp.int32), group, 1)

        def heterodyned(trial: tuple[jax.Array, jax.Array]) -> Heterodyned:
            return heterodyne(trial[0], self.covariance, self._turns(trial[1]), self.harmonics, SEGMENTS)

        return power_of_best, (best, map_trials(heterodyned, (series, best)))

    def _turns(self, rows: jax.Array) -> Float[jax.Array, "rows bins"]:
        """Straight between the knots."""
        each = self.covariance.variance.shape[-1] // self.turns.shape[1]
        within = (jnp.arange(each, dtype=jnp.float32) + 0.5) / each
        return (jnp.asarray(self.turns)[rows, :, None] + jnp.asarray(self.steps)[rows, :, None] * within).reshape(
            len(rows), -1
        )


_best = jitted(FamilyKernel.best)
