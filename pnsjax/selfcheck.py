"""Checks the kernels on this machine's devices against float64 on the host."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy import stats

from pnsjax.base.arrays import merge_bins, on_device
from pnsjax.base.devices import spread
from pnsjax.base.result import Result, Rows, plain
from pnsjax.bayes import Priors, Pulse, build_models, device_copy, make_target
from pnsjax.data.simulator import simulate
from pnsjax.detect import scan_draws, search, template_power
from pnsjax.model.source import Source
from pnsjax.model.spin import ExponentialSpin
from pnsjax.noise import quantile_deviation
from pnsjax.significance import make_draw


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
    """Search a simulated burst, run a null on every device, evaluate the likelihood, and compare."""
    spin = ExponentialSpin(9.0, 22.0, 0.65)
    found = search(simulate(Source(spin=spin, M=0.1), n=50_000), trend="powerlaw")
    plan, errors = found._plan, {}
    draw, trials = on_device(make_draw(plan, 0)), np.arange(2 * jax.device_count(), dtype=np.uint32)
    nulls = plan.decode(spread(scan_draws, (plan.kernel, draw))(trials))
    drawn = [plan.series.filter(np.asarray(draw(trial), float)) for trial in trials]
    for label, peaks, series in (("search", plan.peaks, [plan.values]), ("nulls", nulls, drawn)):
        for scan, power, theta in zip(plan.scans, peaks.power, peaks.theta, strict=True):
            exact = [
                template_power(merge_bins(x, scan.factor), scan.covariance, scan.turns(t), 1)
                for x, t in zip(series, theta, strict=True)
            ]
            errors[f"{label}, {scan.box.spin}"] = (float(np.abs(power - exact).max() / np.max(exact)), 1e-3)

    # A bank that is computed wrongly still polishes to true powers, but of the wrong peaks.
    truth = float(found.power(2 * spin.omega1, 2 * spin.omega2, spin.f3))
    errors["bank finds the signal"] = (max(1 - found.best.power / truth, 0.0), 1e-2)

    level, mean = np.meshgrid((np.arange(1000) + 0.5) / 1000, np.geomspace(0.01, 1e4, 50))
    counts = np.asarray(jax.jit(quantile_deviation)(*on_device((level, mean)))) + mean
    errors["Poisson draws"] = (float(np.mean(np.abs(counts - stats.poisson.ppf(level, mean)) > 0.5)), 1e-3)

    problem = build_models(found, Pulse.of("sinusoid"), Priors())[-1]
    target, start, steps = make_target(problem, problem.seeds[0])
    points = start + steps * np.random.default_rng(0).normal(size=(8, start.size))
    values = [target.unpack(point)[0] for point in points]
    evaluate, copy = jax.jit(type(target).log_likelihood), device_copy(target)
    errors["likelihood"] = (max(abs(float(evaluate(copy, v)) - target.log_likelihood(v)) for v in values), 1e-2)
    return DeviceCheck(
        tuple(f"{d.platform} {d.id}: {d.device_kind}, host {d.process_index}" for d in jax.devices()), errors
    )
