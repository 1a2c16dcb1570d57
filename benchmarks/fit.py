"""Effective draws a second, against NUTS on raw parameters and raw events; and the cost of 1e7 events."""

import time
from typing import Any

import numpy as np

import pnsjax as pj
from benchmarks.timing import alone, print_table, timed


def found(n: float, M: float) -> pj.Search:
    return pj.search(pj.simulate(pj.Source.preset("magnetar-200ms", M=M), n=n), spin="spindown", trend="powerlaw")


def ours(n: float, M: float) -> dict[str, Any]:
    """The whole of `fit`: nodes, evidence, chains and checks."""
    search = found(n, M)
    seconds, first, fit = timed(lambda: pj.fit(search), 1)
    return {"seconds": seconds, "first": first, "ess": min(own.ess for own in fit.posterior.values())}


def plain() -> dict[str, Any]:
    """One chain, started at the peak, with NumPyro's usual adaptation."""
    import jax
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS, init_to_value

    search, compiling = found(5e4, 0.07), []
    likelihood = pj.Likelihood(search, fmax=20)
    start = {name: getattr(search.best, name) for name in ("omega1", "omega2", "f3")} | {"M": 0.07}
    start["phase"] = max(np.linspace(-3, 3, 13), key=lambda phase: likelihood(**start, phase=phase))
    kernel = NUTS(
        pj.numpyro_model, init_strategy=init_to_value(values=start | {"alpha": 0.56, "rate": 5e4}), max_tree_depth=8
    )
    chain = MCMC(kernel, num_warmup=150, num_samples=250, progress_bar=False)
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds * ("backend_compile" in event))
    )
    begun = time.perf_counter()
    chain.run(jax.random.key(0), likelihood)
    ess = min(float(effective_sample_size(np.asarray(draws))) for draws in chain.get_samples(True).values())
    return {"seconds": time.perf_counter() - begun - sum(compiling), "first": sum(compiling), "ess": ess}


def main() -> None:
    runs = {
        "plain NumPyro, 5e4": alone(plain),
        "pnsjax, 5e4": alone(ours, 5e4, 0.07),
        "pnsjax, 1e7": alone(ours, 1e7, 0.005),
    }
    base = runs["plain NumPyro, 5e4"]["ess"] / runs["plain NumPyro, 5e4"]["seconds"]
    rows = [
        [
            name,
            f"{r['seconds']:.1f} s",
            f"{r['ess']:.0f}",
            f"{r['ess'] / r['seconds'] / base:,.0f}",
            f"{r['first']:.0f} s",
            r["memory"],
        ]
        for name, r in runs.items()
    ]
    print_table(["fit, events", "time", "least ESS", "ESS a second, over plain", "compile", "peak memory"], rows)


if __name__ == "__main__":
    main()
