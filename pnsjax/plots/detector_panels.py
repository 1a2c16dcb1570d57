"""Pictures that ask whether a wave is a detector's own."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from pnsjax.base.errors import InputError
from pnsjax.base.rounding import p_text
from pnsjax.detect import ByDetector
from pnsjax.plots import style
from pnsjax.plots.search_panels import search_of
from pnsjax.plots.style import DETECTORS, FAINT, PEAK, THRESHOLD

_TOP_HZ = 2500.0  # the default band's; the picture goes higher only for a line or a candidate there


def _by_detector(result: Any) -> ByDetector:
    return result if isinstance(result, ByDetector) else search_of(result).by_detector()


def detector_waves(result: Any, *, ax: Axes | None = None) -> Axes:
    """The best candidate's amplitude and phase in each detector, as a point with circles of one and two errors."""
    found = _by_detector(result)
    title = "Each detector's wave" + (f" ({p_text(found.p_value, 2)})" if found.p_value is not None else "")
    ax = style.axes(ax, title, "amplitude × cos(phase) [%]", "amplitude × sin(phase) [%]")
    for index, wave in enumerate(found.waves):
        point, colour = 100 * wave.amplitude * np.exp(1j * wave.phase), DETECTORS[index % len(DETECTORS)]
        label = style.as_text(wave.name) + ", any phase" * (len(found.waves) > 1 and not wave.aligned)
        ax.plot([0, point.real], [0, point.imag], "o-", markevery=[1], color=colour, lw=0.8, label=label)
        for errors in (1, 2):
            ax.add_patch(
                Circle((point.real, point.imag), 100 * errors * wave.amplitude_error, color=colour, alpha=0.15)
            )
    # A detector that tells next to nothing must not shrink the others to dots.
    reach = 130 * (found.lead.amplitude + 4 * found.lead.amplitude_error)
    ax.axhline(0, color=FAINT, lw=0.6, zorder=0)
    ax.axvline(0, color=FAINT, lw=0.6, zorder=0)
    ax.set(xlim=(-1.5 * reach, 1.5 * reach), ylim=(-reach, reach), aspect="equal")
    style.legend(ax)
    return ax


def off_burst(result: Any, *, ax: Axes | None = None) -> Axes:
    """Each detector's spectrum outside the burst, with its lines and the best candidate's band."""
    found = _by_detector(result)
    if not any(found.spectra):
        raise InputError("no detector has counts outside the burst")
    ax = style.axes(ax, "Outside the burst", "frequency [Hz]", "power / noise")
    track = found.harmonic * found.candidate.track.frequency_hz
    lines = [line for noise in found.noise for line in noise.lines]
    top = max(_TOP_HZ, 1.2 * track.max(), *(1.2 * line.frequency_hz for line in lines))
    top = min(top, max(spectrum.hertz[-1] for spectrum in found.spectra if spectrum))
    for index, (wave, spectrum) in enumerate(zip(found.waves, found.spectra, strict=True)):
        if spectrum:
            # One highest point for each sliver of the axis, so that no line is lost.
            edges = np.unique(np.searchsorted(spectrum.hertz, np.geomspace(1, top, 1500)))
            edges = edges[edges < spectrum.hertz.size]
            highest = np.maximum.reduceat(spectrum.power, edges)[:-1]
            label, colour = f"{style.as_text(wave.name)}, {spectrum.seconds:.3g} s", DETECTORS[index % len(DETECTORS)]
            ax.plot(spectrum.hertz[edges[:-1]], highest, color=colour, lw=0.6, label=label)
    if lines:
        peaks = [line.frequency_hz for line in lines], [1.25 * line.power for line in lines]
        ax.plot(*peaks, "v", color=THRESHOLD, ms=4, label="line")
    ax.axvspan(max(track.min(), 1) / 1.015, track.max() * 1.015, color=PEAK, alpha=0.25, lw=0, label="best candidate")
    ax.set(xscale="log", yscale="log", xlim=(1, top), ylim=(0.3, 3 * ax.get_ylim()[1]))
    style.plain_log_ticks(ax.xaxis)
    style.plain_log_ticks(ax.yaxis)
    style.legend(ax, ncols=2, loc="upper left")
    return ax
