import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from snewpy.flavor_transformation import AdiabaticMSW, NoTransformation
from snewpy.models import ccsn_loaders
from snewpy.models.base import PinchedModel
from snewpy.rate_calculator import RateCalculator

import pnsjax as pj
from pnsjax.model.sites import SITES

pytestmark = pytest.mark.filterwarnings("ignore:(Efficiency|Smearing) not found", "ignore:divide by zero")


@pytest.fixture(scope="module")
def model():
    time, columns = np.linspace(0, 4, 161), {}
    for flavour, energy in (("E", 10), ("E_BAR", 13), ("X", 17)):
        columns[f"L_NU_{flavour}"] = 4e52 * -np.expm1(-time / 0.05) / (1 + 4 * time)
        columns[f"E_NU_{flavour}"], columns[f"ALPHA_NU_{flavour}"] = energy * (1 - time / 10), np.full(time.size, 2.5)
    return PinchedModel(Table({"TIME": time, **columns}), {"EOS": "toy"})


@pytest.fixture(scope="module")
def own_counts():
    """snewpy's usual route, which integrates the flux over time first: counts in bins of energy, and their middles."""
    calculator = RateCalculator()

    def counts(model, site, kpc, transformation, span):
        flux = model.get_flux(model.time, np.linspace(0, 100, 501) * u.MeV, kpc * u.kpc, transformation)
        channels = calculator.run(flux.integrate("time", span * u.s), site.snowglobes).values()
        edges, mass = next(iter(channels)).energy.to_value("MeV"), calculator.detectors[site.snowglobes].mass
        total = sum(own.array.to_value("").sum((0, 1)) for own in channels) * (site.mass_kt or mass) / mass
        return total, (edges[1:] + edges[:-1]) / 2

    return counts


@pytest.mark.parametrize("name", SITES)
def test_the_number_of_events_is_snewpys(model, own_counts, name):
    source = pj.Source.from_snewpy(model, name, 7000 * u.pc, AdiabaticMSW(), M=0.1)
    assert source.events == pytest.approx(
        own_counts(model, SITES[name], 7, AdiabaticMSW(), [0.1, 3])[0].sum(), rel=2e-3
    )
    assert source.light_curve.describe() == "PinchedModel (EOS toy), AdiabaticMSW"


def test_a_simulation_has_snewpys_events_and_energies_at_each_time(model, own_counts):
    burst = pj.simulate(pj.Source.from_snewpy(model, "hyper-k", 3))
    assert burst.detectors[0].name == "hyper-k"
    for span in ([0.1, 0.3], [2, 3]):
        counts, energy = own_counts(model, SITES["hyper-k"], 3, NoTransformation(), span)
        drawn = burst.energies[(burst.times > span[0]) & (burst.times < span[1])]
        assert drawn.size == pytest.approx(counts.sum(), abs=4 * counts.sum() ** 0.5)
        assert drawn.mean() == pytest.approx(np.average(energy, weights=counts), abs=4 * drawn.std() / drawn.size**0.5)


def test_icecube_brings_its_bins_and_its_background(model):
    (ice,) = pj.simulate(pj.Source.from_snewpy(model, "IceCube")).detectors
    assert (ice.time_step, ice.background) == (pytest.approx(2e-3), 1.5e6)


@pytest.mark.long
@pytest.mark.parametrize(
    ("loader", "pattern"),
    [
        ("Fornax_2021", "models/lum_*"),
        ("Warren_2020", "models/stir_*"),
        ("Zha_2021", "models/s19*"),
        ("Nakazato_2013", "*/naka*.fits"),
    ],
)
def test_real_models_have_snewpys_counts(shared_data, own_counts, loader, pattern):
    model = getattr(ccsn_loaders, loader)(str(next(shared_data.glob(pattern))))
    source = pj.Source.from_snewpy(model, "hyper-k", 10, AdiabaticMSW())
    counts, _ = own_counts(model, SITES["hyper-k"], 10, AdiabaticMSW(), [source.start, source.stop])
    assert source.events == pytest.approx(counts.sum(), rel=0.02)
    if loader == "Nakazato_2013":  # which gives the built-in detectors their share of a burst
        whole = pj.Source.from_snewpy(model, "super-k", start=0, stop=20)
        assert SITES["super-k"].events_between(0.1, 3) / 6000 == pytest.approx(whole.shares([0.1, 3])[0], abs=1e-3)


def test_bad_input_and_a_missing_extra_are_named(model, monkeypatch):
    for arguments, keywords, cause in (
        (("model.h5", "juno"), {}, "one of snewpy's supernova models"),
        ((model, "borexino"), {}, "SNOwGLoBES configuration must be one of"),
        ((model, "juno", 10, "NMO"), {}, "transformation must be"),
        ((model, "juno"), {"stop": 10}, "the model runs from 0 to 4 s"),
    ):
        with pytest.raises(pj.InputError, match=cause):
            pj.Source.from_snewpy(*arguments, **keywords)
    monkeypatch.setitem(sys.modules, "snewpy.models.base", None)
    with pytest.raises(pj.InputError, match=r"needs snewpy: pip install 'pnsjax\[snewpy\]'$"):
        pj.Source.from_snewpy(model, "juno")
