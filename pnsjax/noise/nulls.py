"""Drawing a trial's counts on the device."""

import jax

from pnsjax.base.arrays import Numeric, pytree
from pnsjax.noise.poisson import poisson_deviation


@pytree
class Draw:
    """A trial's deviation from the trend is shift + grain·(Poisson(steps) - steps), by detector and bin."""

    steps: Numeric
    grain: Numeric  # (detectors, 1)
    shift: Numeric
    seed: Numeric

    def __call__(self, trial: jax.Array) -> jax.Array:
        """The random stream depends on the seed and the trial's number, and on nothing else."""
        key = jax.random.fold_in(jax.random.key(self.seed, impl="threefry2x32"), trial)
        return self.shift + self.grain * poisson_deviation(key, self.steps)
