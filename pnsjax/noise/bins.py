"""A burst gathered into analysis bins: the one form in which events and binned counts are both analysed."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import merge_bins
from pnsjax.data.burst import Burst
from pnsjax.data.detector import Detector

_FINEST_TICK = 8e-8  # s; rounding finer than this makes no measurable line in 1e8 events
_FINEST_BIN = 2.0**-15  # s; it resolves 16 kHz, far above any spin
_MOST_FINEST_BINS = 2**22


@dataclass(frozen=True)
class AnalysisBins:
    """Times count from `t0`."""

    t0: float
    edges: Float[np.ndarray, " edges"]
    counts: Float[np.ndarray, "detectors bins"]  # events, summed over weights if there are any
    exposure: Float[np.ndarray, "detectors bins"]  # live seconds
    tau: Float[np.ndarray, "detectors bins"]  # middle of the exposure

    def merged(self, factor: int) -> "AnalysisBins":
        """`factor` must divide their number."""
        if factor == 1:
            return self
        counts, exposure, moment = (
            merge_bins(rows, factor) for rows in (self.counts, self.exposure, self.exposure * self.tau)
        )
        tau = np.divide(moment, exposure, out=merge_bins(self.tau, factor) / factor, where=exposure > 0)
        return AnalysisBins(self.t0, self.edges[::factor], counts, exposure, tau)

    @property
    def span(self) -> tuple[float, float]:
        """Start and stop on the input's clock."""
        return self.t0 + float(self.edges[0]), self.t0 + float(self.edges[-1])


def gather(burst: Burst, t0: float, edges: np.ndarray) -> AnalysisBins:
    """Count each detector into analysis bins. An input bin goes, whole, to the one that holds its middle."""
    rows = [(_from_bins if d.binned else _from_events)(d, t0, edges) for d in burst.detectors]
    counts, exposure, tau = (np.stack(column) for column in zip(*rows, strict=True))
    return AnalysisBins(t0, edges, counts, exposure, tau)


def finest_bins(detector: Detector, start: float, stop: float) -> AnalysisBins:
    """One detector in even bins that are as fine as is useful. For binned counts they are whole input bins."""
    width = max(_FINEST_BIN, (stop - start) / _MOST_FINEST_BINS)
    if detector.binned:
        edges, step = detector.times_or_edges, detector.time_step
        start, width = edges[max(int(np.searchsorted(edges, start + step / 2)) - 1, 0)], step * math.ceil(width / step)
        return gather(Burst((detector,)), start, width * np.arange(max(round((stop - start) / width), 1) + 1))
    return gather(Burst((detector,)), start, np.linspace(0, stop - start, math.ceil((stop - start) / width) + 1))


def survey(burst: Burst, start: float, stop: float, count: int = 240) -> AnalysisBins:
    """Bins that resolve each detector's light curve: `count` each that are even in time, log time and events."""
    duration = stop - start
    edges = [np.linspace(0, duration, count + 1), duration * (np.geomspace(0.01, 1.01, count) - 0.01)]
    for detector in burst.detectors:
        times = detector.times_or_edges[slice(*np.searchsorted(detector.times_or_edges, [start, stop]))]
        if not detector.binned and times.size > 20 * count:
            ranks = np.linspace(0, times.size - 2, count // 4).astype(int)
            knots = (times[ranks] + times[ranks + 1]) / 2 - start
            edges.append(np.interp(np.linspace(0, 1, count), np.linspace(0, 1, knots.size), knots))
    inner = np.concatenate(edges)
    busiest = max(burst.detectors, key=lambda d: d.n_events)
    recorded = busiest.times_or_edges - start
    if busiest.binned:  # on its own edges, for as long as it records
        covered = (inner > recorded[0]) & (inner < recorded[-1])
        inner[covered] = recorded[np.searchsorted(recorded, inner[covered])]
    inner = np.r_[inner, *(d.live.ravel()[[0, -1]] - start for d in burst.detectors)]
    inner = inner[(inner > 1e-6 * duration) & (inner < (1 - 1e-6) * duration)]
    return gather(burst, start, np.unique(np.r_[0, inner, duration]))


@lru_cache(maxsize=2)
def _spread_events(detector: Detector) -> tuple[np.ndarray, np.ndarray | None]:
    """Live events, each moved at random within its clock tick.

    Rounded times form a comb, whose lines and their aliases would pass for a fast rotation.
    """
    times, weights = detector.live_events()
    if detector.tick < _FINEST_TICK:
        return times, weights
    times = times + detector.tick * (np.random.default_rng(0).random(times.size) - 0.5)
    order = np.argsort(times, kind="stable")
    return np.clip(times[order], *detector.live.ravel()[[0, -1]]), None if weights is None else weights[order]


def _from_events(detector: Detector, t0: float, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    times, weights = _spread_events(detector)
    # Edges near 5e8 s would be rounded unevenly, so the events move to the window's clock instead.
    tau = times - t0
    ranks = np.searchsorted(tau, edges)
    ranks[-1] = np.searchsorted(tau, edges[-1] + 2 * np.spacing(abs(t0) + edges[-1]), side="right")
    counts = np.diff(ranks if weights is None else np.r_[0, np.cumsum(weights)][ranks]).astype(float)
    exposure = np.maximum(np.diff(detector.live_time(edges, t0)), 0)
    return counts * (exposure > 0), exposure, (edges[1:] + edges[:-1]) / 2


def _from_bins(detector: Detector, t0: float, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    middle, counts, exposure = detector.live_bins(t0)
    index = np.searchsorted(edges, middle, side="right")
    counts, exposure, moment = (
        np.bincount(index, values, edges.size + 1)[1:-1] for values in (counts, exposure, exposure * middle)
    )
    return counts, exposure, np.divide(moment, exposure, out=(edges[1:] + edges[:-1]) / 2, where=exposure > 0)
