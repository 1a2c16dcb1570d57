"""Drawing a trial's counts on the device."""

import jax

from pnsjax.base.arrays import Numeric, pytree
from pnsjax.noise.poisson import poisson_deviation


@pytree
class Draw:
    """A trial's deviation from the trend is shift + jump_size·(Poisson(steps) - steps), by detector and bin."""

    steps: Numeric
    jump_size: Numeric  # (detectors, 1)
    shift: Numeric
    seed: Numeric

    def __call__(self, trial: jax.Array) -> jax.Array:
        """The random stream depends on the seed and the trial's number, and on nothing else."""
        key = jax.random.fold_in(jax.random.key(self.seed, impl="threefry2x32"), trial)
        return self.shift + self.jump_size * poisson_deviation(key, self.steps)
