"""Nulls and spectra against their peers. Needs the `bench` extra.

The error is the largest difference from a direct float64 sum of the same statistic, over the highest power.
"""

from typing import Any

import numpy as np

import pnsjax as pj
from benchmarks.timing import alone, print_table, timed
from pnsjax.detect.result import plan_of

HERTZ = np.linspace(1, 2500, 40_000)
CHECKED = slice(0, None, 48)  # includes the signal's 10 Hz


def burst() -> pj.Burst:
    return pj.simulate(pj.Source(M=0.05), n=50_000)


def error(power: np.ndarray, exact: np.ndarray) -> float:
    return float(np.abs(power - exact).max() / exact.max())


def expected(bins: int) -> tuple[np.ndarray, np.ndarray]:
    return 2.9 * (np.arange(bins) + 0.5) / bins, 50_000 * pj.Source().shares(np.linspace(0.1, 3, bins + 1))


def our_nulls(spin: str, statistic: str) -> dict[str, Any]:
    found = pj.search(burst(), spin=spin, statistic=statistic, trend="powerlaw")
    seconds, first, _ = timed(lambda: pj.false_alarm(found, nulls=1024), 3)
    peaks = found.candidates
    wrong = error(np.array([p.power for p in peaks]), np.array([found.power(*p.theta) for p in peaks]))
    return {"seconds": seconds / 1024, "first": first, "error": wrong, "gflop": found.cost.gflop}


def long_burst(stop: float) -> dict[str, Any]:
    """The default search and its nulls, for 3e5 events."""
    events = pj.simulate(pj.Source(stop=stop), n=300_000)
    search, _, found = timed(lambda: pj.search(events), 1)
    return {"search": search, "null": timed(lambda: pj.false_alarm(found, nulls=64), 1)[0] / 64}


def finufft_nulls() -> dict[str, Any]:
    import finufft

    (tau, mean), rng, batch = expected(16_000), np.random.default_rng(0), 64
    plan, hann = finufft.Plan(2, (16_000,), batch, eps=1e-3, dtype="complex64"), np.hanning(16_000)
    plan.setpts((2 * np.pi * HERTZ * (tau[1] - tau[0])).astype(np.float32))

    def nulls() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        series = (rng.poisson(mean, (batch, 16_000)) * hann).astype(np.complex64)
        power = np.abs(plan.execute(series)) ** 2
        return series[0], power[0], power.max(1)

    seconds, first, (series, power, _) = timed(nulls)
    exact = np.abs(np.exp(-2j * np.pi * np.outer(HERTZ[CHECKED], tau)) @ series) ** 2
    return {"seconds": seconds / batch, "first": first, "error": error(power[CHECKED], exact)}


def dense_null() -> dict[str, Any]:
    (tau, mean), rng = expected(800), np.random.default_rng(0)
    axis = np.linspace(2 * np.pi, 100 * np.pi, 400)
    linear = np.exp(-1j * np.outer(tau, axis))

    def chirps(f3: float) -> np.ndarray:
        return np.exp(1j * np.outer(axis, np.expm1(-f3 * tau) / f3))

    ready = [chirps(f3).astype(np.complex64) for f3 in np.linspace(-0.1, 2, 128)]
    single = linear.astype(np.complex64)

    def null() -> tuple[np.ndarray, float]:
        series = (rng.poisson(mean) * np.hanning(800)).astype(np.float32)
        return series, max(np.abs((chirp * series) @ single).max() for chirp in ready)

    seconds, first, (series, _) = timed(null, 3)
    wrong = error(np.abs((ready[0] * series) @ single) ** 2, np.abs((chirps(-0.1) * series) @ linear) ** 2)
    return {"seconds": seconds, "first": first, "error": wrong}


def our_spectrum() -> dict[str, Any]:
    """Binning, subtracting the trend, and the whitened power at 43,500 frequencies. Fitting the trend is set-up."""
    from pnsjax.detect.dense import Spectrum
    from pnsjax.noise.bins import gather

    found = pj.search(burst(), spin="constant", trend="powerlaw")
    noise, ready = plan_of(found).noise, []

    def spectrum() -> np.ndarray:
        ready.extend([] if ready else [Spectrum(plan_of(found).scans[0])])
        return ready[0](noise.whiten(gather(found.burst, found.t0, noise.grid.edges).counts - noise.expected))

    seconds, first, power = timed(spectrum, 21)
    return {
        "seconds": seconds,
        "first": first,
        "error": error(power[::200], found.power(2 * np.pi * ready[0].hertz[::200])),
    }


def nifty_spectrum() -> dict[str, Any]:
    import nifty_ls

    times, (tau, _) = burst().times, expected(16_000)

    def spectrum() -> np.ndarray:
        counts = np.histogram(times, 16_000, (0.1, 3))[0].astype(float)
        return nifty_ls.lombscargle(tau, counts, fmin=1, fmax=2500, Nf=40_000).power

    seconds, first, power = timed(spectrum, 21)
    counts = np.histogram(times, 16_000, (0.1, 3))[0]
    waves = (np.c_[tau * 0 + 1, np.cos(2 * np.pi * f * tau), np.sin(2 * np.pi * f * tau)] for f in HERTZ[CHECKED])
    exact = np.array([1 - np.linalg.lstsq(wave, counts)[1][0] / (counts.var() * counts.size) for wave in waves])
    return {"seconds": seconds, "first": first, "error": error(power[CHECKED], exact)}


def stingray_spectrum() -> dict[str, Any]:
    from stingray.pulse.search import z_n_search

    times = burst().times
    _, first, _ = timed(lambda: z_n_search(times, HERTZ[:10], nharm=1, nbin=32), 1)
    seconds, _, (_, power) = timed(lambda: z_n_search(times, HERTZ, nharm=1, nbin=32), 1)
    exact = np.array([2 * abs(np.exp(2j * np.pi * f * times).sum()) ** 2 / times.size for f in HERTZ[CHECKED]])
    return {"seconds": seconds, "first": first, "error": error(power[CHECKED], exact)}


def matrix_rate() -> dict[str, Any]:
    matrix = np.ones((3072, 3072), np.float32)
    return {"gflops": 2 * 3072**3 / timed(lambda: matrix @ matrix)[0] / 1e9}


def main() -> None:
    dense, rows = alone(dense_null), []
    spindown = {statistic: alone(our_nulls, "spindown", statistic) for statistic in ("paper", "score")}
    races = {
        "constant null, `paper`": {
            "pnsjax": alone(our_nulls, "constant", "paper"),
            "NumPy + FINUFFT": alone(finufft_nulls),
        },
        "spectrum": {
            "pnsjax": alone(our_spectrum),
            "nifty-ls": alone(nifty_spectrum),
            "stingray": alone(stingray_spectrum),
        },
        **{f"spindown null, `{name}`": {"pnsjax": run, "dense grid": dense} for name, run in spindown.items()},
    }
    for work, runs in races.items():
        for name, run in runs.items():
            speed = f"{1e3 * run['seconds']:,.2f} ms", f"{run['seconds'] / runs['pnsjax']['seconds']:,.1f}"
            rows.append([work, name, *speed, f"{run['first']:.2f} s", run["memory"], f"{run['error']:.0e}"])
    print_table(["work", "by", "time", "over pnsjax's", "compile or set-up", "peak memory", "error"], rows)
    peak, ours = alone(matrix_rate)["gflops"], spindown["score"]["gflop"] / spindown["score"]["seconds"]
    print(
        f"The bank's products, over a whole `score` null: {ours:.0f} GFLOP/s, {ours / peak:.0%} of NumPy's {peak:.0f}."
    )
    print()
    runs = {stop: alone(long_burst, stop) for stop in (10.0, 100.0)}
    rows = [
        [f"{stop:g} s", f"{own['search']:.1f} s", f"{own['null']:.2f} s", own["memory"]] for stop, own in runs.items()
    ]
    print_table(["burst", "search", "a null", "peak memory"], rows)


if __name__ == "__main__":
    main()
