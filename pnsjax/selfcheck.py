"""Checks the kernels on this machine's devices against float64 on the host."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy import special, stats

from pnsjax.base.arrays import Array, on_device
from pnsjax.base.devices import workers
from pnsjax.base.jit import jitted
from pnsjax.base.result import Result, Rows, plain
from pnsjax.bayes import likelihood_error, log_phase_means
from pnsjax.data.simulator import simulate
from pnsjax.detect import MANY_PEAKS, Plan, Search, plan_of, search
from pnsjax.model.family import SpinFamily
from pnsjax.model.source import Source
from pnsjax.model.spin import ConstantSpin, ExponentialSpin
from pnsjax.noise import Draw, LevelModel, Tiling, quantile_deviation
from pnsjax.significance import Tilt


@dataclass(frozen=True, repr=False)
class DeviceCheck(Result):
    """errors: for each kernel, the error measured and the error allowed."""

    devices: tuple[str, ...]
    errors: dict[str, tuple[float, float]]

    @property
    def passed(self) -> bool:
        return all(error <= allowed for error, allowed in self.errors.values())

    def title(self) -> str:
        return f"The kernels {'agree' if self.passed else 'DISAGREE'} with the float64 reference"

    def rows(self) -> Rows:
        rows = [("device", name) for name in self.devices]
        return rows + [(name, f"error {e:.1e}, allowed {most:.0e}") for name, (e, most) in self.errors.items()]

    def to_dict(self) -> dict[str, Any]:
        errors = {name: {"error": error, "allowed": most} for name, (error, most) in self.errors.items()}
        return plain({"passed": self.passed, "devices": self.devices, "kernels": errors})


def check_devices() -> DeviceCheck:
    """Search simulated bursts, run nulls on every device, evaluate the likelihood, and compare."""
    spin = ExponentialSpin(9.0, 22.0, 0.65)
    burst, longer = (simulate(Source(spin=spin, M=0.1, stop=stop), n=50_000) for stop in (3.0, 8.0))
    found = search(burst, trend="powerlaw")
    errors: dict[str, tuple[float, float]] = {}
    family = search(burst, spin=SpinFamily(ConstantSpin, omega1=(10, 100)), trend="powerlaw")
    for own, label in ((found, ""), (search(longer, spin="both", fmax=100, trend="powerlaw"), ", 8 s"), (family, "")):
        errors |= {f"{name}{label}": error for name, error in _power_errors(own).items()}

    # A bank that is computed wrongly still polishes to true powers, but of the wrong peaks.
    truth = float(found.power(2 * spin.omega1, 2 * spin.omega2, spin.f3))
    errors["bank finds the signal"] = (float(np.maximum(1 - found.best.power / truth, 0)), 1e-2)

    level, mean = np.meshgrid((np.arange(1000) + 0.5) / 1000, np.geomspace(0.01, 1e4, 50))
    counts = np.asarray(jax.jit(quantile_deviation)(*on_device((level, mean)))) + mean
    errors["Poisson draws"] = (float(np.mean(np.abs(counts - stats.poisson.ppf(level, mean)) > 0.5)), 1e-3)

    tilts = (Tilt(plan_of(found), index, power=50.0, corner=False, favoured=False) for index in (0, 1))
    errors["importance draws"] = (float(np.max([tilt.device_error() for tilt in tilts])), 1e-2)
    errors["evidence"] = (_bulk_error(plan_of(found)), 1e-3)
    errors["noise levels"] = (_level_error(), 2e-2)
    errors["weak-signal integral"] = (_integral_error(), 1e-3)
    errors["likelihood"] = (likelihood_error(found), 1e-2)
    return DeviceCheck(
        tuple(f"{d.platform} {d.id}: {d.device_kind}, host {d.process_index}" for d in jax.devices()), errors
    )


def _power_errors(found: Search) -> dict[str, tuple[float, float]]:
    """Of each scan's peaks, in the data and in nulls."""
    plan, errors = plan_of(found), {}
    draw, trials = on_device(plan.noise.draw(0)), np.arange(2 * workers(), dtype=np.uint32)
    nulls = plan.drawn_search(draw)(trials)
    drawn = [plan.noise.whiten(np.asarray(_drawn(draw, trial), float)) for trial in trials]
    for label, peaks, series in (("search", plan.peaks, [plan.values]), ("nulls", nulls, drawn)):
        for scan, power, theta in zip(plan.scans, peaks.power, peaks.theta, strict=True):
            sums = (scan.direct_sums(scan.merged(x), t, 1) for x, t in zip(series, theta, strict=True))
            exact = [own.power.sum((1, 2)) for own in sums]
            error = np.abs((power - exact) * (power > 0)).max() / np.max(exact)
            errors[f"{label}, {scan.kind.name}"] = (float(error), scan.kernel_error)
    # Many peaks are weighed on the device, and a few on the host.
    for scan, (power, *_), (theta, *_) in zip(plan.scans, nulls.power, nulls.theta, strict=True):
        rows = np.arange(MANY_PEAKS) % len(power)
        error = scan.rarity(power[rows], theta[rows]) - scan.rarity(power, theta)[rows]
        errors[f"ranking, {scan.kind.name}"] = (float(np.abs(error).max()), 1e-3)
        # Rounding can move the knots of the integral over f3, which is itself good to a few percent.
        error = scan.log_peak_mass(power[rows], theta[rows]) - scan.log_peak_mass(power, theta)[rows]
        errors[f"quick ln B, {scan.kind.name}"] = (float(np.abs(error).max()), 1e-1)
    return errors


def _bulk_error(plan: Plan) -> float:
    """In the powers of spindown tracks, which the evidence and the importance weights take, over the highest."""
    scan, theta = plan.scans[1], plan.peaks.theta[1][0]
    values = scan.merged(plan.values)
    device, host = scan.bulk_sums(values, theta, 1)[0].power, scan.direct_sums(values, theta, 1).power
    return float(np.abs(device - host).max() / host.max())


def _level_error() -> float:
    """In ln Z of a flickering burst of 20 s with a glitch, or relatively in a tile's S or 1/S."""
    tiling, rng = Tiling(20.0, 2**14), np.random.default_rng(0)
    energy = (1 + 30 / tiling.hertz[tiling.tile_band]) * rng.chisquare(tiling.tile_sizes)
    energy[-100] *= 1e6  # so unlikely that plain float32 would underflow
    device, host = (LevelModel(tiling, np.ones(energy.size), many).posterior(energy) for many in (1, energy.size + 1))
    ratios = np.r_[device.level / host.level, device.precision / host.precision]
    return float(np.abs(np.r_[device.log_evidence - host.log_evidence, ratios - 1]).max())


def _integral_error() -> float:
    """In the mean over the phase of exp(M·x - M²·I/2), for x = A·cos ψ. That is a Bessel function."""
    M, amplitude, information = np.linspace(0, 0.1, 8), np.linspace(0, 300, 16)[:, None], 1e4
    x = amplitude[..., None] * np.cos(np.linspace(0, 2 * np.pi, 32, endpoint=False))
    means = np.asarray(log_phase_means(*on_device((M, (x, np.full(x.shape, information))))))
    return float(np.abs(means - np.log(special.i0(M * amplitude)) + M**2 * information / 2).max())


@jitted
def _drawn(draw: Draw, trial: np.uint32) -> Array:
    return draw(trial)
