"""Find a newborn neutron star's rotation and spindown in the arrival times of supernova neutrinos.

    burst = pnsjax.read("events.csv")
    result = pnsjax.analyze(burst)

Names load on first use, so importing the package is instant and changes no JAX setting.
"""

import importlib
from typing import Any

__version__ = "0.2.0"

_PUBLIC = {
    "base.errors": ["InputError"],
    "model.spin": ["SpinLaw", "ConstantSpin", "ExponentialSpin"],
    "model.profiles": ["Profile", "SineSquared", "SquareWave", "Mixed", "LensedSpot"],
    "model.lightcurves": ["LightCurve", "PowerLaw", "TabulatedCurve"],
    "model.source": ["Source"],
    "data.burst": ["Burst"],
    "data.simulator": ["simulate"],
    "data.readers": ["read", "read_light_curve"],
    "detect": ["search", "Search", "estimate_cost", "Candidate"],
    "significance": ["false_alarm", "FalseAlarm", "baluev_far", "inject", "Injections"],
    "bayes": ["Priors", "Likelihood", "numpyro_model", "fit", "Fit", "bayes_false_alarm", "quick_log_bayes"],
    "analysis": ["analyze", "Analysis", "load"],
    "forecast": ["sensitivity", "Sensitivity"],
    "selfcheck": ["check_devices"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name == "plots":
        return importlib.import_module("pnsjax.plots")
    if name not in _HOME:
        raise AttributeError(f"module 'pnsjax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pnsjax.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots", "__version__"]
