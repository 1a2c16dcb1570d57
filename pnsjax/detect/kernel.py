"""The compiled search. Data, nulls and injections all pass through `_scan`, so they take the same steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, UInt

from pnsjax.base.arrays import Array, merge_bins, pytree, static
from pnsjax.base.devices import map_trials
from pnsjax.detect.scan import ScanKernel
from pnsjax.noise import Draw, Filter


@pytree
class Kernel:
    whiten: Filter
    scans: tuple[ScanKernel | None, ...]
    factors: tuple[int, ...] = static()  # how many bins each scan merges


class RawPeaks(NamedTuple):
    """For each scan, the power (trials, peaks) and the places (trials, peaks, k); and each trial's change of α."""

    power: tuple[Array, ...]
    places: tuple[Any, ...]
    alpha_change: Array


# For each scan its peaks, or its series if it is still to run; and the change of α.
_Begun = tuple[list[Any], jax.Array]


def _begin(kernel: Kernel, deviation: Float[Array, "detectors bins"]) -> _Begun:
    series = kernel.whiten(deviation)
    merged = (merge_bins(jnp.asarray(series), factor) for factor in kernel.factors)
    found = [x if scan is None else scan(x) for scan, x in zip(kernel.scans, merged, strict=True)]
    return found, jnp.sum(kernel.whiten.alpha_response * deviation)


@jax.jit
def _begin_given(kernel: Kernel, deviations: Float[Array, "trials detectors bins"]) -> _Begun:
    return map_trials(lambda deviation: _begin(kernel, deviation), deviations)


@jax.jit
def _begin_drawn(kernel: Kernel, draw: Draw, trials: UInt[Array, " trials"]) -> _Begun:
    return map_trials(lambda trial: _begin(kernel, draw(trial)), trials)


def _scan(kernel: Kernel, begin: Callable[..., _Begun], *trials: Any) -> RawPeaks:
    # Scans that take whole blocks compile apart, so that a change in one's shapes does not recompile the others.
    one_by_one = tuple(None if scan is None or scan.takes_blocks else scan for scan in kernel.scans)
    begun, alpha_change = begin(Kernel(kernel.whiten, one_by_one, kernel.factors), *trials)
    found = [scan(x) if scan and scan.takes_blocks else x for scan, x in zip(kernel.scans, begun, strict=True)]
    power, places = zip(*found, strict=True)
    return RawPeaks(power, places, alpha_change)


def scan_deviations(kernel: Kernel, deviations: Float[Array, "trials detectors bins"]) -> RawPeaks:
    """Search given deviations from the trend."""
    return _scan(kernel, _begin_given, deviations)


def scan_draws(shared: tuple[Kernel, Draw], trials: UInt[Array, " trials"]) -> RawPeaks:
    """Draw and search the numbered trials."""
    return _scan(shared[0], _begin_drawn, shared[1], trials)
