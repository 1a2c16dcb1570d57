"""Light curves without rotation that are hard on a search: steps, plateaus, spikes and a cut-off."""

from pathlib import Path

import numpy as np
from scipy.special import expit

import pnsjax as pj

TIME = np.linspace(0, 10, 10_001)


def _bump(centre: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((TIME - centre) / width) ** 2)


def made_up_curves() -> dict[str, pj.TabulatedCurve]:
    rise = -np.expm1(-((TIME / 0.04) ** 2))
    cooling = (TIME + 0.1) ** -0.6 * np.exp(-TIME / 6)
    wander = sum(
        size * _bump(centre, width)
        for size, centre, width in [(0.25, 0.17, 0.02), (-0.2, 0.3, 0.04), (0.15, 0.45, 0.03), (0.1, 0.8, 0.12)]
    )
    rates = {
        "steps": cooling * (1 + 0.8 * expit((0.25 - TIME) / 0.01) + 0.6 * expit((0.55 - TIME) / 0.02)),
        "plateau": np.minimum((TIME + 1e-3) ** -1.1, 0.5**-1.1),
        "spikes": cooling * (1 + 2 * _bump(0.15, 0.004) + 0.8 * _bump(0.4, 0.01) + 0.4 * _bump(2.4, 0.02)),
        "black hole": (1 + 0.5 * TIME) * (1 + 0.5 * expit((0.2 - TIME) / 0.02)) * (TIME < 1.9),
        "wander": cooling * (1 + wander),
        "gentle": cooling * (1 + 0.06 * _bump(1.2, 0.25) + 0.1 * expit((2.0 - TIME) / 0.1)),
    }
    return {name: pj.TabulatedCurve.from_table(TIME, rise * rate) for name, rate in rates.items()}


def all_curves(folder: Path | None) -> dict[str, pj.TabulatedCurve]:
    """The made-up curves, and every light curve file in `folder`."""
    files = sorted(folder.iterdir()) if folder else []
    return {path.stem: pj.read_light_curve(path) for path in files} | made_up_curves()
