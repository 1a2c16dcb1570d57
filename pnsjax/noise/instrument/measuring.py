"""Measuring each detector from its own record, with a note for every figure that was measured and not given."""

import dataclasses
import math

import numpy as np

from pnsjax.base.result import seconds
from pnsjax.data.burst import Burst
from pnsjax.data.detector import Detector
from pnsjax.noise.instrument.dead_time import measure_dead_time
from pnsjax.noise.instrument.dropouts import find_dropouts
from pnsjax.noise.instrument.extent import Extent, find_extent
from pnsjax.noise.instrument.lines import find_lines
from pnsjax.noise.instrument.measured import DetectorNoise, Loss, as_measured
from pnsjax.noise.instrument.notches import find_notch
from pnsjax.noise.instrument.off_burst import OffBurstSpectrum, mean_rate, off_burst_record
from pnsjax.noise.instrument.scatter import measure_scatter

_MOST_NOTCHES = 3  # periods, off the burst and again within the window
_NAMED_LINES = 6


def measure_noise(burst: Burst, find_losses: bool = True) -> tuple[DetectorNoise, ...]:
    """What each whole record shows: its counting noise, dropouts and background, and where it sees the burst."""
    noise = tuple(_counting_noise(detector, find_losses) for detector in burst.detectors)
    records = as_measured(burst, tuple(dataclasses.replace(measured, dead_time=0.0) for measured in noise)).detectors
    extents = _extents(records, [measured.dispersion for measured in noise])
    return tuple(
        dataclasses.replace(
            measured,
            background=(extent.background or 0.0) if detector.background is None else detector.background,
            onset=extent.onset,
            end=extent.end,
        )
        for detector, measured, extent in zip(burst.detectors, noise, extents, strict=True)
    )


def _counting_noise(detector: Detector, find_losses: bool) -> DetectorNoise:
    (dispersion, jump_size), dead_time = measure_scatter(detector), measure_dead_time(detector)
    dropouts = find_dropouts(detector, dispersion) if find_losses else np.zeros((0, 2))
    if not dropouts.size:
        return DetectorNoise(dispersion=dispersion, jump_size=jump_size, dead_time=dead_time)
    loss = Loss("dropouts", _on_clock_steps(detector, dropouts))
    dispersion, jump_size = measure_scatter(detector.without(loss.intervals))
    return DetectorNoise(dispersion=dispersion, jump_size=jump_size, dead_time=dead_time, losses=(loss,))


def _extents(detectors: tuple[Detector, ...], dispersions: list[float]) -> list[Extent]:
    """A detector that is too faint to show the burst's onset borrows the others'."""
    extents = [find_extent(*pair) for pair in zip(detectors, dispersions, strict=True)]
    onset = min((extent.onset for extent in extents if extent.onset is not None), default=None)
    for index, extent in enumerate(extents):
        if onset is not None and extent == Extent():
            extents[index] = find_extent(detectors[index], dispersions[index], onset)
    return extents


def with_periodic_faults(
    burst: Burst, noise: tuple[DetectorNoise, ...], window: tuple[float, float], find_losses: bool = True
) -> tuple[DetectorNoise, ...]:
    """The noise with the notches, the pulsers and the lines that each detector has in and around a window."""
    known, completed = as_measured(burst, noise), []
    for index, (detector, measured) in enumerate(zip(known.detectors, noise, strict=True)):
        off_burst = off_burst_record(known, noise, index, window)
        if find_losses:
            measured, off_burst = _with_notches(detector, measured, off_burst, window)
        spectrum = OffBurstSpectrum.of(off_burst, measured.dispersion)
        completed.append(dataclasses.replace(measured, lines=find_lines(spectrum) if spectrum else ()))
    return tuple(completed)


def _with_notches(
    detector: Detector, measured: DetectorNoise, off_burst: Detector, window: tuple[float, float]
) -> tuple[DetectorNoise, Detector]:
    """A detector's noise with its periodic losses, and its record off the burst without them."""
    cover = np.r_[window, off_burst.live.ravel()].min(), np.r_[window, off_burst.live.ravel()].max()
    gated, losses = _without_notches(off_burst, measured.dispersion, None, cover)
    if losses and detector.background is None:  # it was measured with the fault in it
        before, after = (mean_rate(record, measured.dispersion) for record in (off_burst, gated))
        share = after[0] / before[0] if before and after else 1.0
        measured = dataclasses.replace(measured, background=measured.background * share)
    inside = _live_within(detector, window, losses)
    losses += _without_notches(inside, measured.dispersion, measured.background, window)[1]
    if losses and detector.binned:  # so was the dispersion
        dispersion, jump_size = measure_scatter(_live_within(detector, cover, losses))
        measured = dataclasses.replace(measured, dispersion=dispersion, jump_size=jump_size)
    return dataclasses.replace(measured, losses=_joined(measured.losses, losses)), gated


def _live_within(detector: Detector, span: tuple[float, float], losses: tuple[Loss, ...]) -> Detector:
    return detector.without(
        np.vstack([(-math.inf, span[0]), (span[1], math.inf), *(loss.intervals for loss in losses)])
    )


def _without_notches(
    record: Detector, dispersion: float, background: float | None, cover: tuple[float, float]
) -> tuple[Detector, tuple[Loss, ...]]:
    """The record without its periodic faults, and those. The arguments are those of `find_notch`."""
    losses: list[Loss] = []
    while len(losses) < _MOST_NOTCHES and record.live.size:
        if not (found := find_notch(record, dispersion, background, cover)):
            break
        intervals, box = found
        losses.append(Loss("pulser" if box.change > 0 else "notch", _on_clock_steps(record, intervals), 1 / box.hertz))
        record = record.without(losses[-1].intervals)
    return record, tuple(losses)


def _joined(earlier: tuple[Loss, ...], periodic: tuple[Loss, ...]) -> tuple[Loss, ...]:
    """Both, but for the dropouts that have turned out to be the plainest cases of a periodic loss."""
    kept = []
    for loss in earlier:
        intervals = loss.intervals
        for notch in periodic if loss.period is None else ():
            starts, stops = notch.intervals.T
            nearest = np.maximum(np.searchsorted(starts, intervals.mean(1)) - 1, 0)
            overlap = np.minimum(intervals[:, 1], stops[nearest]) - np.maximum(intervals[:, 0], starts[nearest])
            intervals = intervals[overlap < np.diff(intervals)[:, 0] / 2]
        kept += [dataclasses.replace(loss, intervals=intervals)] * bool(intervals.size)
    return (*kept, *periodic)


def _on_clock_steps(detector: Detector, intervals: np.ndarray) -> np.ndarray:
    """Intervals that hold whole bins, or whole ticks of a coarse clock: those whose middles they held before."""
    marks = detector.times_or_edges
    if detector.binned:
        intervals = marks[np.searchsorted((marks[1:] + marks[:-1]) / 2, intervals)]
    elif detector.tick:
        intervals = marks[0] + detector.tick * (np.ceil((intervals - marks[0]) / detector.tick) - 0.5)
    return intervals[intervals[:, 1] > intervals[:, 0]]


def measurement_notes(burst: Burst, noise: tuple[DetectorNoise, ...]) -> list[str]:
    """A sentence for each figure that the analysis uses, but that the user did not give."""
    notes = []
    for detector, measured in zip(burst.detectors, noise, strict=True):
        label = f"{detector.name}: " if len(burst.detectors) > 1 else ""
        if detector.binned and detector.dispersion is None and measured.dispersion != 1:
            notes.append(f"{label}variance/mean measured as {measured.dispersion:.3g}")
        if measured.dead_time and detector.dead_time is None:
            notes.append(
                f"{label}a dead time of {measured.dead_time:.4g} s shows in the gaps between events, and is allowed for"
            )
        if detector.background is None and measured.background:
            where = "after the burst" if measured.onset is None else f"before {seconds(measured.onset)} s"
            notes.append(f"{label}background measured as {measured.background:.6g} Hz {where}")
        notes += [
            f"{label}{loss}; that time is taken out of the exposure, unless lost_time is 'keep'"
            for loss in measured.losses
        ]
        if measured.lines:
            listed = ", ".join(f"{line.frequency_hz:.2f}" for line in measured.lines[:_NAMED_LINES])
            more = f" and {len(measured.lines) - _NAMED_LINES} more" * (len(measured.lines) > _NAMED_LINES)
            notes.append(
                f"{label}the background has {'lines' if measured.lines[1:] else 'a line'} at {listed} Hz{more} outside "
                "the burst too; that is allowed for, but a steady star there would be missed, and no limit holds there"
            )
    return notes
