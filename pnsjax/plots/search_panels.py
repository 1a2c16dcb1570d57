"""Pictures of the data and of a search."""

import math
from typing import Any, Protocol, runtime_checkable

import numpy as np
from matplotlib.axes import Axes
from scipy import fft

from pnsjax.base.arrays import Range, squared
from pnsjax.base.errors import InputError
from pnsjax.base.phasors import TURN
from pnsjax.data.burst import Burst
from pnsjax.detect import Candidate, Scan, Search, law_of, plan_of, power_growth
from pnsjax.noise import as_measured, gather
from pnsjax.plots import style
from pnsjax.plots.style import COLOURMAP, DATA, DETECTORS, FAINT, MODEL, PEAK, THRESHOLD
from pnsjax.significance import DETECTION_FAR, DETECTION_SIGMA

_FIVE_SIGMA = math.erfc(DETECTION_SIGMA / math.sqrt(2)) / 2


@runtime_checkable
class Sliceable(Protocol):
    """A scan whose parameters are the axes of `Search.grid`."""

    def slice_axes(self, peak: np.ndarray, f3: float, whole: bool) -> tuple[np.ndarray, np.ndarray]: ...


def search_of(result: Any) -> Search:
    found = getattr(result, "search", result)
    if not isinstance(found, Search):
        raise InputError(f"this picture needs a search, not a {type(result).__name__}")
    return found


def light_curve(result: Any, *, ax: Axes | None = None, bins: int = 150) -> Axes:
    """The rate in each detector of a burst; for a search or a later result, with its trend and window."""
    found = None if isinstance(result, Burst) else search_of(result).parts[0]
    burst = as_measured(found.searched, found.trend.noise) if found else result
    start, stop = burst.start, burst.stop
    if found:  # of a long record, only the window's surroundings
        start, stop = (
            max(start, found.window[0] - found.trend.duration),
            min(stop, found.window[1] + found.trend.duration),
        )
    zero, label = style.clock(start)
    ax = style.axes(ax, "Light curve", label, "rate [1/s]")
    count = int(np.clip(burst.n_events // 20, 8, bins))
    gathered = gather(burst, start, np.linspace(0, max(stop - start, 1e-6), count + 1))
    rates = np.divide(
        gathered.counts, gathered.exposure, out=np.full_like(gathered.counts, np.nan), where=gathered.exposure > 0
    )
    for d, (detector, rate) in enumerate(zip(burst.detectors, rates, strict=True)):
        name = style.as_text(detector.name) if len(rates) > 1 else "data"
        colour = DETECTORS[d % len(DETECTORS)]
        edges = np.clip(start + gathered.edges, detector.live.min(), detector.live.max())
        ax.stairs(rate, edges - zero, baseline=None, color=colour, lw=0.9, label=name)
        if found:
            tau = found.trend.duration * np.linspace(0, 1, 300) ** 2
            tau = np.union1d(tau, found.trend.knots(d))
            tau = np.where(found.searched.detectors[d].is_live(found.t0 + tau), tau, np.nan)
            trend = found.trend.rate(d, tau) + found.trend.noise[d].background
            ax.plot(found.t0 - zero + tau, trend, color=MODEL, lw=1.4, label=None if d else "trend")
    if found:
        outside = [(a, b) for a, b in ((start, found.window[0]), (found.window[1], stop)) if b - a > 1e-6]
        for index, (a, b) in enumerate(outside):
            ax.axvspan(a - zero, b - zero, color=FAINT, alpha=0.35, lw=0, label=None if index else "left out")
    seen = rates[rates > 0]
    if seen.max() > 12 * seen.min():
        ax.set_yscale("log")
        ax.set_ylim(bottom=seen.min() / 2)
    style.legend(ax, ncols=1 + (len(rates) > 1))
    return ax


def spectrum(result: Any, *, ax: Axes | None = None) -> Axes:
    """The constant-spin power, with the powers needed for a FAR of 2% and of 5σ."""
    found = search_of(result)
    ax = style.axes(ax, "Constant-spin spectrum", "modulation frequency [Hz]", "power")
    hertz, power = found.spectrum()
    # One highest point for each sliver of the axis: no peak is lost, and the picture stays light.
    firsts = np.unique(np.searchsorted(hertz, np.geomspace(hertz[0], hertz[-1], 3000)[:-1]))
    ax.plot(hertz[firsts], np.maximum.reduceat(power, firsts), color=DATA, lw=0.6)
    for scan in plan_of(found).scans:
        if scan.kind.steady and scan.harmonics == 1:
            for far, name, dashes in ((DETECTION_FAR, "FAR 2%", "--"), (_FIVE_SIGMA, "5σ", ":")):
                ax.axhline(
                    found.threshold(far, spin=scan.kind.name, harmonics=1),
                    color=THRESHOLD,
                    ls=dashes,
                    lw=0.9,
                    label=name,
                )
    mark_candidate(ax, found)
    ax.set(xscale="log", xlim=(hertz[0], hertz[-1]), ylim=(0, 1.1 * ax.get_ylim()[1]))
    style.plain_log_ticks(ax.xaxis)
    style.legend(ax, ncols=3, loc="upper right")
    return ax


def can_slice(found: Search, peak: Candidate) -> bool:
    """Whether a peak's kind of track has a plane of ω1 and ω2."""
    return isinstance(plan_of(found).scan_of(peak.spin, peak.harmonics), Sliceable)


def power_slice(result: Any, *, ax: Axes | None = None, f3: float | None = None, whole: bool = False) -> Axes:
    """The power over ω1 and ω2 at one `f3`, by default the best spindown's; near it, or over the `whole` range."""
    found = search_of(result)
    plan = plan_of(found)
    if not any(isinstance(scan, Sliceable) for scan in plan.scans):
        raise InputError("this search has no spindown scan; use spin='spindown' or 'both'")
    peak = next(peak for peak in plan.ranked_peaks if isinstance(peak.scan, Sliceable))
    scan, (best_omega1, best_omega2, best_f3) = peak.scan, peak.theta
    assert isinstance(scan, Sliceable)
    f3 = best_f3 if f3 is None else f3
    omega1, omega2 = scan.slice_axes(peak.theta, f3, whole)
    ax = style.axes(ax, f"Spindown power at f3 = {f3:.3g}/s", "ω1 [rad/s]", "ω2 [rad/s]")
    mesh = ax.pcolormesh(omega1, omega2, found.grid(omega1, omega2, f3)[0], cmap=COLOURMAP, vmin=0, rasterized=True)
    if f3 == best_f3:
        ax.plot(best_omega1, best_omega2, "o", mfc="none", mec=PEAK, ms=12, mew=1.5)
    ax.figure.colorbar(mesh, ax=ax, label="power")
    return ax


def spectrogram(result: Any, *, ax: Axes | None = None) -> Axes:
    """Power in sliding Hann windows, with the fitted track if there is a fit, and else the best candidate's."""
    found = search_of(result)
    plan, duration = plan_of(found), found.trend.duration
    zero, label = style.clock(found.t0)
    ax = style.axes(ax, "Spectrogram", label, "modulation frequency [Hz]")
    scan, tau = plan.scan_of(found.best.spin, found.best.harmonics), np.linspace(0, duration, 60)
    track = np.asarray(law_of(found.best).omega(tau)) / TURN
    # Long enough to gather power, and short enough that the frequency stays within one resolution element.
    length = float(np.clip(1.6 / math.sqrt(np.abs(np.gradient(track, tau)).mean() + 1e-9), duration / 12, duration / 3))
    margin = max(6 / length, 0.4 * np.ptp(track))
    series = plan.values - np.asarray(
        plan.noise.whiten.linear(0 * plan.deviation)
    )  # without the trend that `paper` leaves
    draw_sliding_power(ax, scan, series, tau, length, (track.min() - margin, track.max() + margin))
    fit = getattr(result, "fit", result if hasattr(result, "omega_band") else None)
    if fit and max(fit.peak_shares, default=0) > 0.5:
        ax.plot(found.t0 - zero + tau, fit.omega_band(found.t0 + tau, spots=1)[1] / TURN, "--", color=PEAK, label="fit")
    else:
        ax.plot(found.best.track.time - zero, found.best.track.frequency_hz, "--", color=PEAK, label="best candidate")
    style.legend(ax, loc="upper right")
    return ax


def draw_sliding_power(ax: Axes, scan: Scan, series: np.ndarray, tau: np.ndarray, length: float, ends: Range) -> None:
    """A series' power in Hann windows of this length [s], about each time and between two frequencies.

    A window that expects less than one event is scaled as if it expected one. Otherwise a lone event in it, as at the
    end of a sparse record, would outshine every wave.
    """
    half = max(int(length / scan.grid.width / 2), 4)
    series, t0 = scan.merged(series), scan.noise.trend.start
    by_bin = series, scan.covariance.variance, scan.merged(np.asarray(scan.noise.whiten.by_clock(scan.noise.expected)))
    values, variance, expected = (np.pad(rows, ((0, 0), (half, half + 1))) for rows in by_bin)
    taper, size = np.hanning(2 * half), fft.next_fast_len(8 * half)
    hertz = fft.rfftfreq(size, scan.grid.width)
    band, power = (hertz > min(ends[0], hertz[-3])) & (hertz < ends[1]), []
    for first in (tau / scan.grid.width).astype(int):
        part = slice(first, first + 2 * half)
        sums = fft.rfft(values[:, part] * taper, size)[:, band]
        scale = np.minimum(expected[:, part] @ taper**2, 1) / np.maximum(variance[:, part] @ taper**2, 1e-12)
        power.append(scale @ squared(sums))
    time = t0 - style.clock(t0)[0] + tau
    mesh = ax.pcolormesh(time, hertz[band], np.transpose(power), cmap=COLOURMAP, vmin=0, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="power")


def mark_candidate(ax: Axes, found: Search) -> None:
    track = found.best.track.frequency_hz
    ax.axvspan(track.min() / 1.015, track.max() * 1.015, color=PEAK, alpha=0.25, lw=0, label="best candidate")


def cumulative_power(result: Any, *, ax: Axes | None = None) -> Axes:
    """How the best candidate's power builds up, beside a steady signal of the same total (90% band)."""
    found = search_of(result)
    zero, label = style.clock(found.t0)
    ax = style.axes(ax, "Cumulative power", label, "power gathered")
    grown = power_growth(plan_of(found), found.best)
    shown = np.unique(np.linspace(0, grown.time.size - 1, 600).astype(int))
    time, steady, part = grown.time[shown] - zero, grown.steady[shown], grown.information[shown]
    spread = 1.645 * np.sqrt(np.maximum(part * (1 - part), 0) / (2 * found.best.power))
    power = found.best.power
    ax.fill_between(time, power * (steady - spread), power * (steady + spread), color=MODEL, alpha=0.2, lw=0)
    ax.plot(time, power * steady, color=MODEL, label="steady signal")
    ax.plot(time, power * grown.gathered[shown], color=PEAK, lw=1, label="best candidate")
    style.legend(ax, loc="lower right")
    return ax
