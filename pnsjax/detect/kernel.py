"""The compiled search. Data, nulls and injections all pass through `_scan`, so they take the same steps."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from pnsjax.base.arrays import Numeric, merge_bins, pytree, static
from pnsjax.base.devices import map_trials
from pnsjax.detect.constant.kernel import ConstantScan
from pnsjax.detect.spindown.kernel import SpindownScan
from pnsjax.noise import Draw, Filter


@pytree
class Kernel:
    filter: Filter
    scans: tuple[ConstantScan | SpindownScan | None, ...]
    factors: tuple[int, ...] = static()


class RawPeaks(NamedTuple):
    power: tuple[Numeric, ...]
    places: tuple[Numeric, ...]
    slope: Numeric


def _begin(kernel: Kernel, deviation: jax.Array) -> tuple[list[Numeric], jax.Array]:
    """One trial's constant scans, and its merged series for each spindown scan."""
    series = kernel.filter(deviation)
    merged = (merge_bins(series, factor) for factor in kernel.factors)
    found = [x if scan is None else scan(x) for scan, x in zip(kernel.scans, merged, strict=True)]
    return found, jnp.sum(kernel.filter.slope * deviation)


@jax.jit
def _begin_given(kernel: Kernel, deviations: jax.Array) -> tuple[list[Numeric], jax.Array]:
    return map_trials(lambda deviation: _begin(kernel, deviation), deviations)


@jax.jit
def _begin_drawn(kernel: Kernel, draw: Draw, trials: jax.Array) -> tuple[list[Numeric], jax.Array]:
    return map_trials(lambda trial: _begin(kernel, draw(trial)), trials)


def _scan(kernel: Kernel, begin: Callable[..., tuple[list[Numeric], jax.Array]], *trials: Numeric) -> RawPeaks:
    # The steps compile apart, so that a change in one's shapes does not recompile the others.
    constant = tuple(scan if isinstance(scan, ConstantScan) else None for scan in kernel.scans)
    begun, slope = begin(Kernel(kernel.filter, constant, kernel.factors), *trials)
    found = [s(x) if isinstance(s, SpindownScan) else x for s, x in zip(kernel.scans, begun, strict=True)]
    power, places = zip(*found, strict=True)
    return RawPeaks(power, places, slope)


def scan_deviations(kernel: Kernel, deviations: jax.Array) -> RawPeaks:
    """Search given (trials, detectors, bins) deviations from the trend."""
    return _scan(kernel, _begin_given, deviations)


def scan_draws(shared: tuple[Kernel, Draw], trials: jax.Array) -> RawPeaks:
    """Draw and search the numbered trials."""
    return _scan(shared[0], _begin_drawn, shared[1], trials)
