"""NumPyro's NUTS on one peak, compiled once for all bursts that share a model."""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from pnsjax.base.arrays import padded, power_of_two
from pnsjax.base.devices import EachTrial, has_float64, spread, with_float64, workers
from pnsjax.bayes.density import device_copy
from pnsjax.bayes.mode import Mode
from pnsjax.bayes.parameters import Samples

WARMUP = 200
MOST_DIVERGENT = 0.005  # of the draws, for chains that can be trusted
_ACCEPTANCES = (0.88, 0.98)  # that the step size is tuned for; the second, with shorter steps, if the first diverges
_LEAST_ROOM = 1024  # draws; enough for the default number


@partial(EachTrial, group=1)  # a chain takes long, and its trace is large
def run_chains(shared: tuple[Any, ...], start: tuple[jax.Array, ...], *, room: int) -> dict[str, jax.Array]:
    """For (target, centre, factor, draws, acceptance), and each chain's (start, potential, seed).

    The draws fill the start of a trace with this much `room`, so that one program serves any number of them.
    A coordinate whose column of the factor is zero is padding, and gets a unit normal.
    """
    target, centre, factor, draws, acceptance = shared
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
        target_accept_prob=acceptance,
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


@with_float64
def sample_mode(mode: Mode, chains: int, draws: int, rng: np.random.Generator) -> Samples:
    """Chains start at separate importance draws."""
    (centre, factor), points = mode.shape, mode.resample(chains, rng)
    seeds = rng.integers(2**32, size=chains, dtype=np.uint32)
    starts = (padded(mode.shape.units(points), centre.size, 1), -mode.target.heights(points), seeds)
    rounded, program = -(-chains // workers()) * workers(), _chains_with(power_of_two(max(draws, _LEAST_ROOM)))
    for acceptance in _ACCEPTANCES:
        shared = device_copy((mode.target, centre, padded(factor, centre.size, 1), np.int32(draws), acceptance))
        run = spread(program, shared) if has_float64() else partial(program, shared)
        trace = run(tuple(padded(rows, rounded, mode="edge") for rows in starts))
        trace = {name: np.asarray(values)[:chains, :draws] for name, values in trace.items()}
        if trace["diverging"].mean() <= MOST_DIVERGENT:
            break
    parameters = mode.target.parameters(mode.shape.at(trace["unit"][..., : mode.shape.free]))
    return Samples(parameters, trace["diverging"], trace["n_steps"], np.zeros((chains, draws), int), trace["energy"])
