"""One detector's record of a burst."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_NO_ERROR = 1e-6  # s; 0.016 rad at 2500 Hz


@dataclass(frozen=True, eq=False)
class Detector:
    """Events, or counts in bins. Times are float64 seconds.

    live: (k, 2) sorted, disjoint intervals in which the detector was recording.
    times: (n,) sorted arrival times, or None if binned. Some may lie outside `live`; they are not analysed.
    weights: (n,) weights of the events, or None.
    edges, counts: (n + 1,) and (n,), or None for events.
    background: steady rate that is not from the star [Hz], or None if unknown.
    dispersion: variance/mean of binned counts, or None to measure it.
    offset: what was subtracted from the times to reach the shared clock [s], or None for a clock of its own.
    resolution: the step to which the input's times are rounded, by their dtype or by a stated frame length [s].
    dead_time: for how long nothing is recorded after each event [s], or None to measure it.
    energies: (n,) of the events [MeV], or None.
    contrast: the depth of a wave in the weighted events, over that in their number; above 1 with energy weights.
    offset_error: the standard error of `offset` that is this detector's own [s].
    pointing_error: how `offset` changes if the source lies one standard error further east, and north [s].
    """

    name: str
    live: np.ndarray
    times: np.ndarray | None = None
    weights: np.ndarray | None = None
    edges: np.ndarray | None = None
    counts: np.ndarray | None = None
    background: float | None = None
    dispersion: float | None = None
    offset: float | None = None
    resolution: float = 0.0
    dead_time: float | None = None
    energies: np.ndarray | None = None
    contrast: float = 1.0
    offset_error: float = 0.0
    pointing_error: tuple[float, float] = (0.0, 0.0)

    @property
    def binned(self) -> bool:
        return self.times is None

    @property
    def times_or_edges(self) -> np.ndarray:
        """The event times, or the bin edges."""
        values = self.edges if self.times is None else self.times
        assert values is not None
        return values

    marks = times_or_edges  # its name in 0.1.0

    @property
    def n_events(self) -> int:
        return self.times_or_edges.size if self.counts is None else round(float(self.counts.sum()))

    @property
    def gaps(self) -> np.ndarray:
        """(k - 1, 2) intervals in which it was not recording."""
        return np.stack([self.live[:-1, 1], self.live[1:, 0]], axis=1)

    @property
    def live_seconds(self) -> float:
        return float(np.diff(self.live).sum())

    def without(self, intervals: np.ndarray) -> "Detector":
        """The detector with these (k, 2) intervals taken out of its live time. They may overlap."""
        if not self.live.size:
            return self
        ends = np.unique(np.r_[self.live.ravel(), np.clip(intervals, self.live[0, 0], self.live[-1, 1]).ravel()])
        middles = (ends[1:] + ends[:-1]) / 2
        begun, ended = (np.searchsorted(np.sort(column), middles) for column in intervals.T)
        kept = self.is_live(middles) & (begun == ended)
        return dataclasses.replace(self, live=ends[np.diff(kept, prepend=False, append=False)].reshape(-1, 2))

    def is_live(self, time: np.ndarray) -> np.ndarray:
        if len(self.live) == 1:
            return (time >= self.live[0, 0]) & (time <= self.live[0, 1])
        interval = np.searchsorted(self.live[:, 0], time, side="right") - 1
        return (interval >= 0) & (time <= self.live[interval, 1])

    def live_time(self, tau: np.ndarray, t0: float = 0.0) -> np.ndarray:
        """Seconds of live time before `t0 + tau`, less the dead time of events."""
        return _covered(self.live, tau, t0) - (_covered(self.dead_intervals, tau, t0) if self.dead_time else 0)

    @cached_property
    def dead_intervals(self) -> np.ndarray:
        """(events, 2) from each event until the detector is ready again, or stops, or does record the next."""
        times = self.live_events()[0]
        stops = self.live[np.searchsorted(self.live[:, 0], times, side="right") - 1, 1]
        return np.stack(
            [times, np.minimum(np.minimum(times + (self.dead_time or 0.0), stops), np.r_[times[1:], np.inf])], 1
        )

    def live_events(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Times and weights of the events that are analysed."""
        times = self.times_or_edges
        live = self.is_live(times)
        if live.all():
            return times, self.weights
        return times[live], None if self.weights is None else self.weights[live]

    def live_bins(self, t0: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Middles from `t0`, counts and live seconds of the bins that are analysed."""
        assert self.counts is not None
        edges = self.times_or_edges - t0
        exposure = np.diff(self.live_time(edges, t0))
        live = exposure > 1e-3 * np.diff(edges)
        return ((edges[1:] + edges[:-1]) / 2)[live], self.counts[live], exposure[live]

    @property
    def time_step(self) -> float:
        """The finest time that the record resolves [s]."""
        return float(np.median(np.diff(self.times_or_edges))) if self.binned else self.tick

    def shifted(self, by: float) -> "Detector":
        times, edges = (None if values is None else values + by for values in (self.times, self.edges))
        return dataclasses.replace(self, live=self.live + by, times=times, edges=edges)

    @cached_property
    def tick(self) -> float:
        """The step to which event times were rounded [s]; 0 if none shows."""
        if self.times is None:
            return 0.0
        # The last events have the coarsest floats, and in a fading burst also the fewest repeats.
        gaps = np.diff(self.times[-20_000:])
        noise = 2 * np.spacing(np.abs(self.times[[0, -1]]).max())
        gaps = gaps[gaps > noise]
        if gaps.size < 8:
            return self.resolution
        for step in sorted({gaps.min(), *10.0 ** -np.arange(8)}, reverse=True):
            short = gaps[gaps < 0.02 * step**2 / noise]  # longer gaps would magnify the error of `step`
            multiples = short / step
            if short.size >= 8 and np.mean(np.abs(multiples - np.maximum(np.round(multiples), 1)) < 0.05) > 0.9:
                return max(float(step), self.resolution)
        return self.resolution


def offset_errors(detectors: Sequence[Detector], reference: int) -> np.ndarray:
    """(detectors, k) [s]: each offset's error against one detector's is its row times k independent unit normals.

    The rows of detectors that are not aligned are zero. Near neighbours share their pointing error.
    """
    own = np.c_[np.diag([d.offset_error for d in detectors]), [d.pointing_error for d in detectors]]
    relative = (own - own[reference]) * np.array([[d.offset is not None] for d in detectors])
    directions, sizes, _ = np.linalg.svd(relative, full_matrices=False)
    return np.where(relative.any(1, keepdims=True), directions * sizes, 0)[:, sizes > _NO_ERROR]


def _covered(intervals: np.ndarray, tau: np.ndarray, t0: float) -> np.ndarray:
    """The seconds of sorted, disjoint intervals that lie before `t0 + tau`."""
    total = np.r_[0, np.cumsum(np.diff(intervals)[:, 0])]
    return np.interp(tau, intervals.ravel() - t0, np.repeat(total, 2)[1:-1])
