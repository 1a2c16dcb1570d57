"""The compiled search. Data, nulls and injections all pass through `_scan`, so they take the same steps."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, UInt

from pnsjax.base.arrays import Array, Scalar, merge_bins, pytree, static
from pnsjax.base.devices import EachTrial, in_threads
from pnsjax.base.jit import is_traced
from pnsjax.detect.scan import ScanKernel
from pnsjax.noise import Draw, Filter


@pytree
class Kernel:
    whiten: Filter
    scans: tuple[ScanKernel, ...]
    factors: tuple[int, ...] = static()  # how many bins each scan merges


class RawPeaks(NamedTuple):
    """For each scan, the power (trials, peaks) and the places (trials, peaks, k); and each trial's change of α."""

    power: tuple[Array, ...]
    places: tuple[Any, ...]
    alpha_change: Array


# The peaks of the scans that take one trial, the series for the others, and the change of α.
_Begun = tuple[list[Any], jax.Array, jax.Array]


def _begin(
    shared: tuple[Filter, tuple[ScanKernel, ...]],
    deviation: Float[Array, "detectors bins"],
    *,
    factors: tuple[int, ...],
    series_factor: int,
) -> _Begun:
    whiten, scans = shared
    series = jnp.asarray(whiten(deviation))
    found = [scan(merge_bins(series, factor)) for scan, factor in zip(scans, factors, strict=True)]
    return found, merge_bins(series, series_factor), jnp.sum(whiten.alpha_response * deviation)


def _begin_with_draw(shared: Any, trial: Scalar, **factors: Any) -> _Begun:
    return _begin(shared[:2], shared[2](trial), **factors)


# A long burst's series takes 1 MB for each trial of a group, so the nulls' groups are small.
_begin_given, _begin_drawn = EachTrial(_begin), EachTrial(_begin_with_draw, group=32)


def _scan(kernel: Kernel, begin: EachTrial, trials: Array, *draw: Draw) -> RawPeaks:
    # Scans that take whole blocks compile apart, so that a change in one's shapes does not recompile the others.
    # In their own order the spindown and the spin-up would start together, and both wait for one compilation.
    later = [k for k, scan in enumerate(kernel.scans) if scan.takes_blocks][::-1]
    first = [k for k in range(len(kernel.scans)) if k not in later]
    scans, factors = (tuple(column[k] for k in first) for column in (kernel.scans, kernel.factors))
    merged = math.gcd(*(kernel.factors[k] for k in later)) or kernel.whiten.weight.shape[-1]
    begun, series, alpha_change = begin((kernel.whiten, scans, *draw), trials, factors=factors, series_factor=merged)
    # A lone trial cannot be shared among the cores, but its scans can, and so can their compilation.
    each = in_threads if len(trials) == 1 and not is_traced(series) else map
    rest = each(lambda k: kernel.scans[k](merge_bins(series, kernel.factors[k] // merged)), later)
    found = dict(zip(first + later, [*begun, *rest], strict=True))
    power, places = zip(*(found[k] for k in sorted(found)), strict=True)
    return RawPeaks(power, places, alpha_change)


def scan_deviations(kernel: Kernel, deviations: Float[Array, "trials detectors bins"]) -> RawPeaks:
    """Search given deviations from the trend."""
    return _scan(kernel, _begin_given, deviations)


def scan_draws(shared: tuple[Kernel, Draw], trials: UInt[Array, " trials"]) -> RawPeaks:
    """Draw and search the numbered trials."""
    return _scan(shared[0], _begin_drawn, trials, shared[1])
