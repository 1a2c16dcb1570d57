"""Saves the runs in this folder, one of each sort, with whichever release is installed.

Run it once for a new format, as `python tests/saved_runs/make.py FOLDER [SORT ...]`. Runs that were released are never
made again.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import numpyro
import numpyro.distributions as dist

import pnsjax as pj

SMALL = {"nulls": 40, "chains": 2, "draws": 60}
BAND = {"spin": "constant", "fmax": 100}


def binned():
    edges = np.linspace(-1, 3, 1001)
    mean = 400 + 1e5 * pj.Source(M=0.12).shares(edges)
    rng = np.random.default_rng(0)
    burst = pj.Burst.from_counts(edges, rng.poisson(rng.gamma(mean / 1.4, 1.4)), name="ice")
    return pj.analyze(burst, priors=pj.Priors(M=dist.Uniform(0, 0.5)), profile="harmonics", **BAND, **SMALL)


def two_detectors():
    star = pj.Source.preset("magnetar-200ms", M=0.35)
    near, times = pj.simulate(star, n=1200), pj.simulate(star, n=800, background=50, seed=1).times
    weights = np.random.default_rng(0).uniform(0.5, 1, times.size)
    far = pj.Burst.from_times(times, weights=weights, background=37.5, live=[(0.1, 1.0), (1.2, 3.0)])
    return pj.analyze(pj.Burst.combine({"near": near, "far": far}), fmax=100, spots=2, **SMALL)


def paper():
    burst = pj.simulate(pj.Source(), n=1500)
    return pj.analyze(burst, statistic="paper", detrend=3, f3=(0.0, 1.5), seed=3, **SMALL)


def no_fit():
    burst = pj.simulate(pj.Source(profile=pj.SquareWave(), M=0.15), n=1500)
    return pj.analyze(burst, harmonics="auto", start=0.2, stop=2.5, method="analytic", fit=False, **BAND)


def cut_window():
    time = np.linspace(0.1, 3, 3000)
    curve = pj.TabulatedCurve.from_table(time, np.exp(-time / 2) * (1 + 2 * (time < 0.4)))
    burst = pj.simulate(pj.Source(light_curve=curve, M=0.25), n=6000, bin_width=0.002)
    return pj.analyze(burst, method="importance", **BAND, **SMALL)


def flicker():
    time = np.linspace(0.1, 3, 300)
    rough = 1 + 0.1 * np.random.default_rng(0).normal(size=time.size)
    curve = pj.TabulatedCurve.from_table(time, time**-0.56 * rough * np.where(time < 2, 1, 0.2))
    source = pj.Source(spin=pj.ConstantSpin(100.0), light_curve=curve, M=0.15)
    return pj.analyze(pj.simulate(source, n=200_000, bin_width=0.002), **BAND, **SMALL)


def dead_time():
    times = 0.1 + np.cumsum(1e-3 + np.random.default_rng(0).exponential(2e-3, 900))
    return pj.analyze(pj.Burst.from_times(times, dead_time=1e-3), **BAND, **SMALL)


def free_track():
    time = np.linspace(0.1, 3, 6000)
    sloshing = 1 + 0.5 * (np.abs(time - 0.3) < 0.05) * np.cos(2 * np.pi * 80 * time)
    curve = pj.TabulatedCurve.from_table(time, time**-0.56 * sloshing)
    source = pj.Source(spin=pj.ContractingSpin(0.025, 0.2), M=0.25, light_curve=curve)
    return pj.analyze(pj.simulate(source, n=20_000, bin_width=0.002), fmax=100, **SMALL)


def family():
    burst = pj.simulate(pj.Source(spin=pj.ContractingSpin(0.1, 0.2), M=0.35), n=1500)
    spin = pj.SpinFamily(pj.ContractingSpin, final_period=dist.LogUniform(0.03, 0.1), contraction_time=(0.1, 0.4))
    return pj.analyze(burst, spin=spin, **SMALL)


def sites():
    star = pj.Source(spin=pj.ConstantSpin(40 * np.pi), M=0.3, spectrum=pj.Spectrum.pinched())
    water = pj.simulate(star, n=1500).cut(emin=5).with_energy_weights()
    ice = pj.simulate(star, n=20_000, background=1e5, bin_width=0.004)
    burst = pj.Burst.combine({"super-k": water, "icecube": ice}).with_reference("2031-05-01T03:00:00Z")
    burst = burst.with_direction(0, 27, error=1, offset_errors={"icecube": 1e-3})
    return pj.analyze(burst, spin="constant", fmax=200, **SMALL)


def outburst():
    time = np.linspace(0.1, 3, 600)
    rough = 1 + (0.04 + 0.2 * (np.abs(time - 0.5) < 0.1)) * np.random.default_rng(0).normal(size=time.size)
    curve = pj.TabulatedCurve.from_table(time, time**-0.56 * rough)
    source = pj.Source(spin=pj.ConstantSpin(100.0), light_curve=curve, M=0.08)
    return pj.analyze(pj.simulate(source, n=200_000, bin_width=0.002), **BAND, **SMALL)


def faults():
    star = pj.Source(spin=pj.ConstantSpin(100.0), M=0.1)
    edges = np.linspace(-4, 3, 1751)
    hum = 1 + 0.05 * np.cos(2 * np.pi * 50 * edges[1:])
    mean = (400 * hum + 2e5 * star.shares(edges)) * (np.abs(edges[1:] - 1) > 0.02)
    ice = pj.Burst.from_counts(edges, np.random.default_rng(0).poisson(mean))
    burst = pj.Burst.combine({"ice": ice, "water": pj.simulate(star, n=3000)}, offsets=0)
    return pj.analyze(burst.with_reference("2031-05-01T03:00:00Z"), **BAND, **SMALL)


def own_model():
    def model(likelihood):
        omega, depths = (
            numpyro.sample("omega", dist.Uniform(10, 100)),
            numpyro.sample("depths", dist.Uniform().expand([2])),
        )
        curve = pj.PowerLaw(numpyro.sample("slope", dist.Uniform(0, 2)))
        likelihood.observe(spin=pj.ConstantSpin(omega), M=list(depths), light_curve=curve)

    parts = {name: pj.simulate(pj.Source(M=0.3), n=n) for name, n in (("near", 1500), ("far", 1000))}
    return pj.fit(pj.search(pj.Burst.combine(parts), **BAND), model=model, chains=2, draws=60)


def periods():
    burst = pj.simulate(pj.Source.preset("magnetar-200ms", M=0.35), n=1500)
    return pj.analyze(burst, spin="spindown", spots=2, priors=pj.Priors(initial_period=dist.Uniform(0.1, 0.3)), **SMALL)


def spots():
    star = pj.Source(spin=pj.ConstantSpin(100.0), profile=pj.LensedSpot(1.5, 22, 1.45, 1.35, 1), M=0.5)
    track = pj.KnownTrack([0, 1, 2.8], [31.9, 31.8, 31.9], error_hz=[0.2, 0.1, 0.1])
    return pj.analyze(pj.simulate(star, n=1500), spin=track, profile="spots", **SMALL)


def two_columns():
    nanoseconds = np.round(1e9 * pj.simulate(pj.Source(M=0.3), n=1500).times).astype(int)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "events", unix_sec=1_900_000_000 + nanoseconds // 10**9, nsec=nanoseconds % 10**9)
        return pj.analyze(pj.read(Path(folder) / "events.npz"), **BAND, **SMALL)


if __name__ == "__main__":
    makers = (binned, two_detectors, paper, no_fit, cut_window, flicker, dead_time, free_track, family, sites)
    makers += (outburst, faults, own_model, periods, spots, two_columns)
    sorts = {maker.__name__: maker for maker in makers}
    for analysis in (sorts[name] for name in sys.argv[2:] or sorts):
        scratch = Path(sys.argv[1]) / "scratch"
        analysis().save(scratch)
        (scratch / "report.html").unlink()
        version = json.loads((scratch / "run.json").read_text())["format"]
        scratch.rename(scratch.with_name(f"format-{version}-{analysis.__name__.replace('_', '-')}"))
