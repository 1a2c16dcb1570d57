"""A peak's wave as a term of the noise model."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy import optimize

from pnsjax.base.arrays import Reals
from pnsjax.base.phasors import TURN
from pnsjax.detect.scan import Scan
from pnsjax.model.spin import SpinLaw
from pnsjax.model.stretches import Stretch, envelope
from pnsjax.noise import ClockNoise, Standardised

_HARMONICS = (3, 8)  # enough for a hot spot, and for a narrow pulse
_ROW_PRICE = 2.0  # in ln Z; noise alone gains a half for each row, and this much for four rows once in 300 times
_UNSEEN_STEP = 12.0  # c; the power at which a step repays its Occam factor, and is fitted
_MOST_STEPS = 4
_CONVERGED = 1.0  # in ln Z
_LONGEST_STEP = 0.7  # rad rms; past it the wave is no longer linear in its phase


def wave_rows(data: Standardised, law: SpinLaw, harmonics: int) -> Float[np.ndarray, "rows bins"]:
    """The cosine and the sine of each harmonic, averaged over the bins; zero where they do not resolve it."""
    orders = np.arange(1, harmonics + 1)[:, None]
    cycles, phase = orders * np.asarray(law.omega(data.tau)) * data.width / TURN, orders * law.phase(data.tau)
    amplitude = np.sinc(cycles) * (np.abs(cycles) < 0.5) * envelope(law, data.tau)
    return np.stack([amplitude * np.cos(phase), amplitude * np.sin(phase)], 1).reshape(2 * harmonics, -1)


def total_evidence(models: list[ClockNoise], harmonics: int = 0) -> float:
    """ln Z of all the clocks, less the price of a wave's rows beyond those of the `harmonics` that were searched."""
    return sum(own.log_evidence - _ROW_PRICE * max(len(own.wave) - 2 * harmonics, 0) for own in models)


def rival(alone: ClockNoise, joint: ClockNoise) -> ClockNoise:
    """The model without rotation. It may use the trend that was found with the wave, so that luck favours neither."""
    return alone if alone.same_terms(joint) else alone.or_better(joint.with_wave(joint.wave[:0]).grown())


def wave_powers(alone: list[ClockNoise], joint: list[ClockNoise], law: SpinLaw, harmonics: int) -> tuple[float, float]:
    """A wave's power if the noise beside it were known, and its equivalent power."""
    best = sum(own.best_power(harmonics) for own in joint)
    # Without the wave, the model could keep the same noise and lose only the wave's power. A larger gain would mean
    # that its climb had gone astray, as it may where the light curve is very rough.
    guarded = sum(own.guarded_power(harmonics, _unseen_steps(own, law)) for own in joint)
    gain = total_evidence(joint, harmonics) - total_evidence(alone)
    repeats = _repeats(joint, law)
    return best / repeats, max(min(gain, best, guarded), 0.0) / repeats


def power_outside(joint: list[ClockNoise], law: SpinLaw, harmonics: int, stretches: Sequence[Stretch]) -> float:
    """The power that a wave has without some stretches of the window."""
    hidden = (sum(own.envelope(noise.data.tau) > 0 for own in stretches) for noise in joint)
    louder = (_unseen_steps(noise, law) + 1e8 * own for noise, own in zip(joint, hidden, strict=True))
    power = sum(noise.guarded_power(harmonics, own) for noise, own in zip(joint, louder, strict=True))
    return power / _repeats(joint, law)


def _repeats(models: list[ClockNoise], law: SpinLaw) -> float:
    """How many times one excursion of the star's flicker can count, when the clocks' powers on a track are added.

    The star makes the share ρ = 1 - 1/(D·S) of a clock's noise, so two clocks' sums are correlated by up to √(ρρ').
    Over the largest eigenvalue of that matrix, the summed power is no commoner than that of independent clocks.
    D is a dispersion that was only measured: in coarse bins, that may be flicker too.
    """
    if len(models) == 1:
        return 1.0
    shares = np.zeros(len(models))
    for clock, model in enumerate(models):
        if flicker := model.flicker:
            data = model.data
            level = flicker.level(data.tau, law.omega(data.tau) / TURN)
            weights = data.information * envelope(law, data.tau) ** 2 / level + 1e-300
            shares[clock] = max(np.average(1 - 1 / (data.measured_dispersion * level), weights=weights), 0)
    return float(np.linalg.eigvalsh(np.diag(1 - shares) + np.sqrt(np.outer(shares, shares)))[-1])


def _unseen_steps(noise: ClockNoise, law: SpinLaw) -> Reals:
    """The factor by which steps that are too small to be fitted may raise the noise under a wave, at each time.

    A trend that departs from a power law may have more of them. Let s be the share of the wave's information that lies
    within one cycle. The chance of a step in that cycle goes as s, and so does the share of the step's own power that
    the wave takes up. So the factor is 1 + c·s².
    """
    if noise.degree == 1 and not noise.features:
        return 1.0
    data = noise.data
    cycles = np.cumsum(np.abs(law.omega(data.tau))) * data.width / TURN
    information = np.cumsum(data.information * envelope(law, data.tau) ** 2)
    before, after = np.interp([cycles - 0.5, cycles + 0.5], cycles, information)
    return 1 + _UNSEEN_STEP * ((after - before) / (information[-1] + 1e-300)) ** 2


def with_harmonics(noise: ClockNoise, law: SpinLaw, searched: int) -> ClockNoise:
    """With the wave's higher harmonics too, if they show, so that they are not taken for flicker."""
    if noise.ideal:
        return noise
    richer = (noise.with_wave(wave_rows(noise.data, law, count)) for count in _HARMONICS if 2 * count > len(noise.wave))
    best = max([noise, *richer], key=lambda own: total_evidence([own], searched))
    return best if best is noise else best.simplified()


def polished(scan: Scan, theta: np.ndarray, joint: list[ClockNoise]) -> tuple[np.ndarray, list[ClockNoise]]:
    """A track, and the noise models beside it, after Gauss-Newton steps that move both.

    A scan holds the trend's features and the flicker fixed, so it finds a slow wave off its true track. What is left
    of a strong one then passes for flicker.
    """
    for _ in range(_MOST_STEPS):
        moved = _stepped(scan, theta, max(joint, key=lambda own: own.data.events))
        refitted = [own.with_wave(wave_rows(own.data, scan.kind.law(*moved), scan.harmonics)) for own in joint]
        gain = total_evidence(refitted, scan.harmonics) - total_evidence(joint, scan.harmonics)
        theta, joint = (moved, refitted) if gain > 0 else (theta, joint)
        if gain < _CONVERGED:
            break
    return theta, joint


def _stepped(scan: Scan, theta: np.ndarray, noise: ClockNoise) -> np.ndarray:
    tau, weight = np.asarray(scan.metric.tau), np.asarray(scan.metric.weight)
    low, high = np.transpose(scan.ranges)

    def centred_phase(theta: np.ndarray, times: np.ndarray = tau) -> np.ndarray:
        law = scan.kind.laws(theta)
        return np.asarray(law.phase(times) - (law.phase(tau) @ weight)[..., None])

    def slopes(times: np.ndarray) -> Float[np.ndarray, "parameters times"]:
        steps = 1e-4 * np.eye(theta.size)
        return (centred_phase(theta + steps, times) - centred_phase(theta - steps, times)) / 2e-4

    # The ways in which the phase can bend, each of 1 rad rms, enter the model as further rows of the wave.
    directions, sizes, _ = np.linalg.svd(slopes(tau) * np.sqrt(weight), full_matrices=False)
    bends = (directions / sizes).T[sizes > 1e-6 * sizes[0]]
    of_cos, of_sin = noise.amplitudes.reshape(-1, 2).T * np.arange(1, scan.harmonics + 1)
    against_phase = of_sin @ noise.wave[0::2] - of_cos @ noise.wave[1::2]
    bent = noise.with_wave(np.vstack([noise.wave, against_phase * (bends @ slopes(noise.data.tau))]))
    step = bent.amplitudes[len(noise.wave) :]
    target = centred_phase(theta) + step / max(np.linalg.norm(step) / _LONGEST_STEP, 1) @ bends @ slopes(tau)
    nearest = optimize.least_squares(
        lambda own: np.sqrt(weight) * (centred_phase(own) - target),
        np.clip(theta, low, high),
        bounds=(low, high + 1e-9),
        max_nfev=20,
    )
    return np.minimum(nearest.x, high)
