"""Detectors as a forecast sees them: how many events they get, and how they record them."""

from dataclasses import dataclass

import numpy as np

from pnsjax.base.arrays import pytree, static
from pnsjax.base.errors import InputError, check_choice, check_number
from pnsjax.base.names import name_key
from pnsjax.model.lightcurves import TabulatedCurve

REFERENCE_KPC = 10.0
# The share of a whole burst's events that has arrived by each time since bounce [s]. It is snewpy's rate in water for
# the 20 solar-mass model of Nakazato et al. (2013, arXiv:1210.6841), which runs for 20 s, without flavour change.
_TIMES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 3, 5, 10, 20)
_ARRIVED = (0, 0.024, 0.108, 0.332, 0.407, 0.474, 0.565, 0.667, 0.73, 0.809, 0.913, 1)


@dataclass(frozen=True, kw_only=True)
class Site:
    """A detector, for a forecast.

    events: from a whole burst at 10 kpc. A snewpy model gives its own number, and needs none.
    background: the steady rate [Hz], which is the same at any distance.
    bin_width, dispersion: of its bins [s], and their variance/mean, if it records counts and not events.
    snowglobes, mass_kt: for a snewpy model, the SNOwGLoBES configuration; and the mass, if not that configuration's.
    """

    name: str = "detector"
    events: float | None = None
    background: float = 0.0
    bin_width: float | None = None
    dispersion: float = 1.0
    snowglobes: str | None = None
    mass_kt: float | None = None

    def __post_init__(self) -> None:
        for name in ("events", "bin_width", "mass_kt"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), above=0)
        check_number("background", self.background, least=0)
        if check_number("dispersion", self.dispersion, least=1) != 1 and self.bin_width is None:
            raise InputError("dispersion is for binned counts; give bin_width too")

    def events_between(self, start: float, stop: float) -> float:
        """At 10 kpc, between these times since bounce [s]."""
        if self.events is None:
            raise InputError(f"the detector {self.name!r} needs its number of events at 10 kpc")
        before, after = np.interp([start, stop], _TIMES, _ARRIVED)
        if after <= before:
            raise InputError(
                f"a burst's events come {_TIMES[0]} to {_TIMES[-1]} s after bounce, not {start:g} to {stop:g} s; give n"
            )
        return self.events * float(after - before)


# Mid-range yields. Models give from half of these to four times as many; `Source.from_snewpy` gives a model's own.
SITES = {
    site.name: site
    for site in (
        Site(name="super-k", events=6e3, snowglobes="wc100kt30prct", mass_kt=32),
        Site(name="hyper-k", events=4e4, snowglobes="wc100kt30prct", mass_kt=220),
        Site(name="juno", events=6e3, snowglobes="scint20kt"),
        Site(name="dune", events=4.5e3, snowglobes="ar40kt"),
        Site(name="icecube", events=5e5, background=1.5e6, bin_width=2e-3, dispersion=2.4, snowglobes="icecube"),
    )
}


def builtin_site(name: str) -> Site | None:
    """In any case and punctuation."""
    return {name_key(key): site for key, site in SITES.items()}.get(name_key(name))


def site_of(detector: "str | Site") -> Site:
    site = detector if isinstance(detector, Site) else builtin_site(detector)
    if site is None:
        check_choice("detector", detector, SITES)
    assert site is not None
    return site


@pytree
class DetectedCurve(TabulatedCurve):
    """A light curve whose scale counts: the events a second in one detector, from a star at `distance` [kpc]."""

    site: Site = static(default=Site())
    distance: float = static(default=REFERENCE_KPC)
