"""Drawing a trial's counts on the device."""

import jax
from jaxtyping import Float

from pnsjax.base.arrays import Array, Scalar, pytree
from pnsjax.noise.poisson import poisson_deviation


@pytree
class Draw:
    """Counts as a compound Poisson process: a Poisson number of jumps, all of one size.

    A trial's deviation from the trend is  shift + jump_size·(Poisson(jumps) - jumps).
    """

    jumps: Float[Array, "detectors bins"]  # the number expected
    jump_size: Float[Array, "detectors 1"]
    shift: Float[Array, "detectors bins"]  # the mean counts minus the trend: an injection's signal
    seed: Scalar

    def __call__(self, trial: Scalar) -> Float[Array, "detectors bins"]:
        """The random stream depends on the seed and the trial's number, and on nothing else."""
        key = jax.random.fold_in(jax.random.key(self.seed, impl="threefry2x32"), trial)
        return self.shift + self.jump_size * poisson_deviation(key, self.jumps)
