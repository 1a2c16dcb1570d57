"""A detector in words, and as JSON keys."""

import math
from typing import Any

import numpy as np

from pnsjax.data.detector import Detector


def detector_keys(detector: Detector) -> dict[str, Any]:
    return {
        "name": detector.name,
        "n_events": detector.n_events,
        "n_bins": detector.times_or_edges.size - 1 if detector.binned else None,
        "background": detector.background,
        "dispersion": detector.dispersion,
        "offset": detector.offset,
        "offset_error": math.hypot(detector.offset_error, *detector.pointing_error),
        "gaps": detector.gaps,
        "energy_mev": _energy_summary(detector),
    }


def _energy_summary(detector: Detector) -> dict[str, float] | None:
    energies = detector.energies
    return None if energies is None else {"min": energies.min(), "mean": energies.mean(), "max": energies.max()}


def describe_detector(detector: Detector) -> str:
    parts = [f"{detector.n_events:,} events"]
    if energy := _energy_summary(detector):
        parts[0] += " of {min:.3g} to {max:.3g} MeV (mean {mean:.3g})".format(**energy)
    if detector.weights is not None:
        parts.append("weighted" if detector.contrast == 1 else f"weighted by energy (contrast {detector.contrast:.3g})")
    if detector.binned:
        width = np.median(np.diff(detector.times_or_edges))
        parts = [f"{detector.n_events:,} counts in {detector.times_or_edges.size - 1:,} bins of {1e3 * width:.4g} ms"]
    if detector.background is not None:
        parts.append(f"background {detector.background:.6g} Hz")
    if detector.dead_time:
        parts.append(f"dead time {detector.dead_time:.4g} s")
    if detector.offset is not None:
        error = math.hypot(detector.offset_error, *detector.pointing_error)
        parts.append(f"clock offset {detector.offset:.6g}{f' ± {error:.2g}' if error else ''} s")
    gaps = detector.gaps
    parts.append(f"{len(gaps)} gap(s) of {np.diff(gaps).sum():.4g} s in all" if len(gaps) else "no gaps")
    return f"{detector.name}: {', '.join(parts)}"
