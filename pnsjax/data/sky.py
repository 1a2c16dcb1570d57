"""Where the detectors are, and how much later a wavefront from one direction reaches each.

A plane wave from the unit vector n reaches the point r at the time -n·r/c after the Earth's centre. ERFA turns n from
ICRS into the Earth's frame. UT1 is taken as UTC, and aberration and polar motion are left out: together under 6 µs.
The Earth's turning changes a delay by at most 3 µs each second, and that is left out too.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pnsjax.base.errors import InputError, check_number
from pnsjax.base.names import name_key
from pnsjax.data.clock import DAY_OF_1970

Position = tuple[float, float, float]  # longitude and latitude [°], and height [m]

_LIGHT = 299_792_458.0  # m/s
_WGS84 = 1  # ERFA's number for it
_GRAN_SASSO = (13.567, 42.450, 900.0)
# As listed by the SNEWS 2.0 collaboration in snewpdag (BSD-3), rounded to 0.001°, or 0.4 µs. Each goes by these names.
POSITIONS: dict[tuple[str, ...], Position] = {
    ("super-k", "sk", "super-kamiokande"): (137.310, 36.426, 370),
    ("hyper-k", "hk", "hyper-kamiokande"): (137.314, 36.356, 514),
    ("kamland", "kl"): (137.315, 36.422, 370),
    ("juno",): (112.519, 22.118, -700),
    ("pandax-4t", "pandax"): (101.7, 28.2, -2400),
    ("baksan",): (42.693, 43.277, 1700),
    ("km3net", "km3"): (16.1, 36.267, -3600),
    ("borexino",): _GRAN_SASSO,
    ("darkside-20k", "ds-20k"): _GRAN_SASSO,
    ("lvd",): _GRAN_SASSO,
    ("xenonnt",): _GRAN_SASSO,
    ("icecube", "ic"): (-63.453, -89.99, -2450),
    ("sno+", "snop"): (-81.201, 46.475, -1730),
    ("halo",): (-81.200, 46.476, -1730),
    ("microboone",): (-88.269, 41.837, 225),
    ("sbnd",): (-88.269, 41.834, 225),
    ("nova",): (-92.834, 48.379, 378),
    ("lz",): (-103.751, 44.352, 143),
    ("dune",): (-103.8, 44.305, 143),
}


class Delays(NamedTuple):
    """After the first position [s]; and their change [s/rad] if the source lies further east, or north."""

    seconds: np.ndarray  # (positions,)
    slopes: np.ndarray  # (positions, 2)


def position_of(site: str | Sequence[float]) -> Position:
    """From a name in any case and punctuation, or from the three numbers."""
    if isinstance(site, str):
        for names, position in POSITIONS.items():
            if name_key(site) in map(name_key, names):
                return position
        raise InputError(
            f"the position of {site!r} is not known; with the sites option, give it one of "
            f"{', '.join(names[0] for names in POSITIONS)}, or its longitude, latitude and height"
        )
    if np.shape(site) != (3,):
        raise InputError(f"a site is a name, or (longitude [°], latitude [°], height [m]), not {site!r}")
    longitude, latitude, height = (check_number("a site's coordinate", value) for value in site)
    return longitude, check_latitude("a site's latitude", latitude), height


def check_latitude(name: str, degrees: float) -> float:
    if abs(check_number(name, degrees)) > 90:
        raise InputError(f"{name} must be from -90 to 90 degrees, not {degrees:g}")
    return float(degrees)


def light_delays(positions: Sequence[Position], ra: float, dec: float, when: np.datetime64) -> Delays:
    """For a source at `ra` and `dec` [°, ICRS], at this instant of UTC."""
    import erfa

    date = DAY_OF_1970["jd"], float((when - np.datetime64(0, "ns")) / np.timedelta64(86400, "s"))
    to_earth = erfa.c2t06a(*date, *date, 0.0, 0.0)
    longitude, latitude, height = np.transpose(positions)
    places = erfa.gd2gc(_WGS84, np.radians(longitude), np.radians(latitude), height)
    alpha, delta, quarter = math.radians(ra), math.radians(dec), math.pi / 2
    towards_east_north = erfa.s2c([alpha, alpha + quarter, alpha], [delta, 0.0, delta + quarter])
    delays = (places[0] - places) @ to_earth @ towards_east_north.T / _LIGHT
    return Delays(delays[:, 0], delays[:, 1:])
