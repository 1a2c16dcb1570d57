import csv

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import data, iers
from hypothesis import given
from hypothesis import strategies as st

import pnsjax as pj
from pnsjax.data.detector import offset_errors
from pnsjax.data.sky import POSITIONS, light_delays, position_of

NIGHT = "2024-03-01T03:00:00"
TIMES = np.random.default_rng(0).uniform(0, 3, (3, 40))


def dated(**references):
    parts = zip(references.items(), TIMES, strict=False)
    return pj.Burst.combine({name: pj.Burst.from_times(times).with_reference(at) for (name, at), times in parts})


@given(st.floats(0, 360), st.floats(-90, 90), st.integers(0, 10**8))
def test_the_delays_are_astropys(ra, dec, seconds):
    when = np.datetime64("2020-01-01", "ns") + np.timedelta64(seconds, "s")
    positions = np.array(list(POSITIONS.values()))
    with iers.conf.set_temp("auto_download", False), data.conf.set_temp("allow_internet", False):
        places = EarthLocation.from_geodetic(*positions.T).get_gcrs_posvel(Time(when))[0]
    delays = -(places.dot(SkyCoord(ra * u.deg, dec * u.deg).cartesian) / (299_792_458 * u.m / u.s)).to_value("s")
    assert light_delays(positions, ra, dec, when).seconds == pytest.approx(delays - delays[0], abs=2e-6)


def test_the_slopes_are_the_change_of_the_delays():
    positions, when, step = list(POSITIONS.values()), np.datetime64(NIGHT, "ns"), 1e-3
    here = light_delays(positions, 266, -29, when)
    moved = [
        light_delays(positions, *at, when).seconds
        for at in ((266 + step / np.cos(np.radians(29)), -29), (266, -29 + step))
    ]
    assert (moved - here.seconds).T / np.radians(step) == pytest.approx(here.slopes, abs=1e-6)


def test_the_positions_are_those_of_snews(shared_data):
    with open(shared_data / "detector_location.csv") as file:
        rows = list(csv.reader(file))[1:]
    assert len(rows) == len(POSITIONS)
    for name, *numbers in rows:
        assert position_of(name) == pytest.approx([float(own) for own in numbers[:3]], abs=5.1e-4), name


def test_a_direction_and_dates_bring_a_wavefront_to_one_time():
    burst = dated(Hyper_K=NIGHT + "Z", pole="2024-03-01T04:00:01+01:00")
    aligned = burst.with_direction(0, -90, sites={"pole": "IceCube"}, offsets={"pole": 0.5})
    (_, before), (_, after) = burst.detectors, aligned.detectors
    # From the south, IceCube is nearer by the polar radius and Kamioka's height above the equator: 10,115 km.
    assert after.offset == pytest.approx(0.5 - 0.03374, abs=6e-5) and aligned.clocks == (0, 0)
    assert before.times == pytest.approx(np.sort(TIMES[1]) + 1) and after.times == pytest.approx(
        before.times - after.offset
    )
    assert (
        aligned.with_direction(0, -90, sites={"pole": position_of("ic")}, offsets=[0, 0.5]).digest() == aligned.digest()
    )


def test_neighbours_share_the_error_of_the_direction():
    burst = dated(icecube=NIGHT, sk=NIGHT, hk=NIGHT).with_direction(266, -29, error=3, offset_errors={"icecube": 1e-3})
    errors = np.linalg.norm(offset_errors(burst.detectors, 2), axis=1)
    assert 1.2e-3 < errors[0] < 2.4e-3 and errors[1] < 2e-6 and errors[2] == 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: dated(sk=NIGHT, mine=NIGHT).with_direction(0, 0), "position of 'mine' is not known"),
        (lambda: dated(sk=NIGHT).with_direction(0, 100), "dec must be from -90 to 90"),
        (lambda: dated(sk=NIGHT).with_direction(0, 0, sites={"hk": "hk"}), "sites names 'hk'"),
        (lambda: dated(sk=NIGHT).with_reference(NIGHT), "dated already"),
        (lambda: dated(sk=1.7e9), "must be a date and time"),
        (lambda: dated(sk=NIGHT, hk=NIGHT).with_offsets({"sk": 0}, errors={"hk": 1e-3}), "given no offset"),
    ],
)
def test_what_is_missing_is_named(call, cause):
    with pytest.raises(pj.InputError, match=cause):
        call()


def test_one_undated_detector_is_noted_and_stops_a_direction():
    burst = pj.Burst.combine({"sk": dated(sk=NIGHT), "hk": pj.Burst.from_times(TIMES[1])})
    assert "only some of the detectors are dated" in burst.warnings[0]
    with pytest.raises(pj.InputError, match="give each a reference"):
        burst.with_direction(0, 0)
