"""Measuring each detector from its own record, with a note for every figure that was measured and not given."""

from pnsjax.base.result import seconds
from pnsjax.data.burst import Burst
from pnsjax.data.detector import Detector
from pnsjax.noise.instrument.dead_time import measure_dead_time
from pnsjax.noise.instrument.extent import Extent, find_extent
from pnsjax.noise.instrument.measured import DetectorNoise
from pnsjax.noise.instrument.scatter import measure_scatter


def measure_noise(burst: Burst) -> tuple[DetectorNoise, ...]:
    """Each detector's counting noise and background, and where it sees the burst."""
    scatters = [measure_scatter(detector) for detector in burst.detectors]
    extents = _extents(burst.detectors, [dispersion for dispersion, _ in scatters])
    return tuple(
        DetectorNoise(
            background=(extent.background or 0.0) if detector.background is None else detector.background,
            dispersion=dispersion,
            jump_size=jump_size,
            onset=extent.onset,
            end=extent.end,
            dead_time=measure_dead_time(detector),
        )
        for detector, (dispersion, jump_size), extent in zip(burst.detectors, scatters, extents, strict=True)
    )


def _extents(detectors: tuple[Detector, ...], dispersions: list[float]) -> list[Extent]:
    """A detector that is too faint to show the burst's onset borrows the others'."""
    extents = [find_extent(*pair) for pair in zip(detectors, dispersions, strict=True)]
    onset = min((extent.onset for extent in extents if extent.onset is not None), default=None)
    for index, extent in enumerate(extents):
        if onset is not None and extent == Extent():
            extents[index] = find_extent(detectors[index], dispersions[index], onset)
    return extents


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
    return notes
