"""All contact with snewpy: a model's event rate and energies in a detector, by snewpy's own rate calculation."""

import os
import warnings
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from pnsjax.base.errors import InputError, check_choice, check_number
from pnsjax.base.extras import import_extra
from pnsjax.model.sites import DetectedCurve, Site, builtin_site
from pnsjax.model.spectrum import Spectrum

_ENERGIES = np.linspace(0, 100, 501)  # MeV; those at which snewpy samples a flux by default
_TIMES_AT_ONCE = 1000  # which keeps the flux and each channel's rate to a few MB
_SPECTRA = 500  # about how many of the model's times keep their spectrum


def detected(model: Any, detector: str | Site, distance: Any, transformation: Any) -> tuple[DetectedCurve, Spectrum]:
    """At each of the model's own times, summed over all the detector's channels, with smearing and efficiency."""
    base, flavours = (_snewpy(name) for name in ("models.base", "flavor_transformation"))
    import astropy.units as u

    if not isinstance(model, base.SupernovaModel):
        raise InputError(f"from_snewpy needs one of snewpy's supernova models, not {type(model).__name__}")
    transformation = flavours.NoTransformation() if transformation is None else transformation
    if not isinstance(transformation, flavours.FlavorTransformation):
        raise InputError(f"transformation must be one of snewpy's, such as AdiabaticMSW(), not {transformation!r}")
    if isinstance(distance, u.Quantity) and distance.unit.is_equivalent(u.kpc):
        distance = distance.to_value(u.kpc)
    kpc = check_number("distance", distance, above=0)
    site = (
        detector if isinstance(detector, Site) else builtin_site(detector) or Site(name=detector, snowglobes=detector)
    )
    calculator = _calculator(os.environ.get("SNOWGLOBES") or str(resources.files("snowglobes_data")))
    check_choice("the detector's SNOwGLoBES configuration", site.snowglobes, list(calculator.detectors))

    times = np.unique(model.time.to_value(u.s))
    # snewpy takes the log of its first energy, 0; and where SNOwGLoBES has no efficiency or smearing, it uses none.
    with np.errstate(divide="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(Efficiency|Smearing) not found")
        response = calculator.read_detector(site.snowglobes)
        blocks = np.array_split(times, 1 + times.size // _TIMES_AT_ONCE)
        rates = np.vstack([_rates(response, _flux(model, block, kpc, transformation)) for block in blocks])
    rates *= (site.mass_kt or response.mass.value) / response.mass.value
    curve = DetectedCurve.from_table(times, rates.sum(1))
    name = f"{_name(model)}, {type(transformation).__name__}"
    kept = slice(None, None, 1 + times.size // _SPECTRA)
    return DetectedCurve(curve.times, curve.rates, name, site, kpc), Spectrum.from_table(
        times[kept], _ENERGIES, rates[kept]
    )


def _snewpy(module: str) -> Any:
    return import_extra(f"snewpy.{module}", "snewpy", "a source from a snewpy model")


@cache
def _calculator(folder: str) -> Any:
    """It reads every detector's tables, which takes some seconds."""
    return _snewpy("rate_calculator").RateCalculator(folder)


def _flux(model: Any, times: np.ndarray, kpc: float, transformation: Any) -> Any:
    import astropy.units as u

    try:
        return model.get_flux(times * u.s, _ENERGIES * u.MeV, kpc * u.kpc, transformation)
    except (TypeError, ValueError) as error:  # as for Fornax_2019, whose flux needs a direction
        raise InputError(f"snewpy gives no flux for this {type(model).__name__}: {error}".splitlines()[0]) from error


def _rates(response: Any, flux: Any) -> np.ndarray:
    """(times, bins) events a second between the `_ENERGIES`. The channels come on bins of their own."""
    import astropy.units as u

    total = np.zeros((flux.time.size, _ENERGIES.size - 1))
    for rate in response.run(flux).values():
        if rate.can_integrate("energy"):
            rate = rate.integrate("energy", _ENERGIES * u.MeV)
        edges = rate.energy.to_value(u.MeV)
        below = np.clip((_ENERGIES - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1)
        below[:, -1] = 1  # the last bin takes whatever lies above it
        total += rate.array.to_value(1 / u.s).sum(0) @ np.diff(below)
    return np.maximum(total, 0)


def _name(model: Any) -> str:
    details = [f"{key} {value}" for key, value in model.metadata.items()]
    details = details or [Path(str(getattr(model, "filename", ""))).name]
    return f"{type(model).__name__} ({', '.join(details)})".removesuffix(" ()")
