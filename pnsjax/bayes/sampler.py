"""NumPyro's NUTS on a mode, compiled once for all bursts of a kind.

A user's law, which JAX may not be able to trace, gets Metropolis's method.
"""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from pnsjax.base.arrays import padded, power_of_two
from pnsjax.base.devices import EachTrial, spread, workers
from pnsjax.bayes.mode import Mode, device_copy, evaluator, student
from pnsjax.bayes.parameters import Samples
from pnsjax.bayes.target import Target

WARMUP = 200
_LEAST_ROOM = 1024  # draws; enough for the default number
_THINNING = 2  # proposals for each of Metropolis's draws


@EachTrial
def run_chains(shared: tuple[Any, ...], start: tuple[jax.Array, ...], *, room: int) -> dict[str, jax.Array]:
    """For (target, centre, factor, draws), and each chain's (start, potential, seed).

    The draws fill the start of a trace with this much `room`, so that one program serves any number of them.
    A coordinate whose column of the factor is zero is padding, and gets a unit normal.
    """
    target, centre, factor, draws = shared
    idle = jnp.all(factor == 0, 0)

    def potential(unit: jax.Array) -> jax.Array:
        return (idle * unit**2).sum() / 2 - target(centre + (factor * unit).sum(-1))

    initialise, advance = hmc(potential, algo="NUTS")
    # The mode has already measured the covariance, so only the step size adapts.
    state = initialise(
        # A zero gradient upsets only the first step of the warm-up, and halves the time to compile.
        ParamInfo(start[0], start[1], jnp.zeros_like(start[0])),
        WARMUP,
        step_size=0.6,
        adapt_mass_matrix=False,
        target_accept_prob=0.88,
        max_tree_depth=7,
        rng_key=jax.random.key(start[2], impl="threefry2x32"),
    )

    def kept(state: Any) -> dict[str, jax.Array]:
        return {"unit": state.z, "diverging": state.diverging, "n_steps": state.num_steps, "energy": state.energy}

    def step(count: jax.Array, carried: tuple[Any, Any]) -> tuple[Any, Any]:
        state, row = advance(carried[0]), jnp.maximum(count - WARMUP, 0)  # the first draw overwrites the warm-up
        return state, jax.tree.map(lambda rows, value: rows.at[row].set(value), carried[1], kept(state))

    empty = jax.tree.map(lambda value: jnp.zeros_like(value, shape=(room, *jnp.shape(value))), kept(state))
    return jax.lax.fori_loop(np.int32(0), WARMUP + draws, step, (state, empty))[1]


@cache
def _chains_with(room: int) -> Any:
    """The same function for each call, as `spread` compiles it for several devices."""
    return partial(run_chains, room=room)


def sample_mode(mode: Mode, chains: int, draws: int, rng: np.random.Generator) -> Samples:
    """Chains start at separate importance draws."""
    points = mode.resample(chains, rng)
    if not mode.target.kind.traceable:
        return _independence_chains(mode, points, draws, rng)
    starts, potentials = (np.linalg.solve(mode.factor, (points - mode.centre).T).T, -evaluator(mode.target)(points))
    seeds = rng.integers(2**32, size=chains, dtype=np.uint32)
    rounded = -(-chains // workers()) * workers()
    run = spread(_chains_with(power_of_two(max(draws, _LEAST_ROOM))), (*device_copy(_roomy(mode)), np.int32(draws)))
    starts = padded(starts, mode.target.start.roomy().to_vector().size, 1)
    trace = run(tuple(padded(rows, rounded, mode="edge") for rows in (starts, potentials, seeds)))
    trace = {name: np.asarray(values)[:chains, :draws] for name, values in trace.items()}
    units = trace["unit"][..., : mode.centre.size]
    parameters, peak = mode.parameters(mode.centre + units @ mode.factor.T), np.zeros((chains, draws), int)
    return Samples(parameters, trace["diverging"], trace["n_steps"], peak, trace["energy"].astype(float))


def _roomy(mode: Mode) -> tuple[Target, np.ndarray, np.ndarray]:
    """The target, the centre and the factor for `roomy` parameters. The coordinates that this adds come last."""
    size = mode.centre.size
    placed = mode.target.start.from_vector(np.arange(1, size + 1)).roomy().to_vector()[:, None] == np.arange(
        1, size + 1
    )
    return mode.target.roomy(), placed @ mode.centre, padded(placed @ mode.factor, len(placed), 1)


def _independence_chains(mode: Mode, starts: np.ndarray, draws: int, rng: np.random.Generator) -> Samples:
    """Metropolis-Hastings with the mode's own proposal, which does not depend on where a chain is."""
    proposal, chains = student(mode.centre.size), len(starts)
    fresh = proposal.rvs(chains * draws * _THINNING, random_state=rng).reshape(chains, -1, mode.centre.size)
    unit = np.concatenate([np.linalg.solve(mode.factor, (starts - mode.centre).T).T[:, None], fresh], 1)
    points = mode.centre + unit @ mode.factor.T
    log_weights = evaluator(mode.target)(points.reshape(-1, mode.centre.size)).reshape(chains, -1) - proposal.logpdf(
        unit
    )
    here, rows = np.zeros(log_weights.shape, int), np.arange(chains)
    for step, bar in enumerate(rng.exponential(size=(draws * _THINNING, chains)), 1):
        here[:, step] = np.where(
            log_weights[:, step] + bar > log_weights[rows, here[:, step - 1]], step, here[:, step - 1]
        )
    kept, zeros = (rows[:, None], here[:, _THINNING::_THINNING]), np.zeros((chains, draws), int)
    energy = -(log_weights + proposal.logpdf(unit))[kept]
    return Samples(mode.parameters(points[kept]), zeros > 0, zeros + _THINNING, zeros, energy)
