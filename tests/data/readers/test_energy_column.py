import h5py
import numpy as np
import pytest
from astropy.io import fits

import pnsjax as pj
from tests.data.readers.fixtures import refusal, saved, warned


@pytest.mark.parametrize(
    ("heading", "factor"), [("energy", 1), ("E (GeV)", 1e3), ("E_keV", 1e-3), ("Energy [MeV]", 1), ("Evis_MeV", 1)]
)
def test_a_tables_energies_come_in_mev_and_in_the_order_of_time(tmp_path, heading, factor):
    burst = pj.read(saved(tmp_path, f"time,{heading},energy_err\n0.7,3,1\n0.1,2,1\n0.25,5,1\n"))
    assert burst.energies == pytest.approx(factor * np.array([2, 5, 3]))
    assert burst.warnings == ()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("time,energy\n0.1,2\n0.25,\n0.7,3\n", "line 3"),
        ("time,energy\n0.1,2\n0.25,-1\n0.7,3\n", "line 3: column 'energy' is negative"),
        ("time,energy (p.e.) pe\n0.1,2\n0.25,1\n0.7,3\n", "energy_unit"),
    ],
)
def test_bad_energies_stop_a_reading_only_if_they_were_asked_for(tmp_path, table, cause):
    path = saved(tmp_path, table)
    burst = pj.read(path)
    assert (burst.n_events, burst.energies) == (3, None) and warned(burst, cause)
    assert cause in refusal(path, energy=2)
    assert pj.read(path, energy="none").warnings == ()


def test_the_options_settle_the_column_and_its_unit(tmp_path):
    path = saved(tmp_path, "time,true_energy,reco_energy\n0.1,2,4\n0.25,1,2\n0.7,3,6\n")
    assert pj.read(path).energies is None and warned(pj.read(path), "set the energy option")
    assert pj.read(path, energy="reco_energy", energy_unit="GeV").energies.tolist() == [4e3, 2e3, 6e3]
    assert "binned counts cannot" in refusal(saved(tmp_path, "time,counts,x\n0,1,2\n1,2,3\n2,3,4\n"), energy="x")


def test_array_files_and_fits_keep_energies_with_their_units(tmp_path):
    times, kev = np.array([0.7, 0.1, 0.25]), np.array([3e3, 2e3, 5e3])
    np.savez(tmp_path / "a.npz", time=times, energy_keV=kev)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["time"], file["energy"] = times, kev
        file["energy"].attrs["units"] = "keV"
    columns = [fits.Column("TIME", "D", array=times), fits.Column("ENERGY", "D", "keV", array=kev)]
    columns.append(fits.Column("PI", "J", array=[7, 8, 9]))
    fits.BinTableHDU.from_columns(columns, name="EVENTS").writeto(tmp_path / "a.fits")
    for name in ("a.npz", "a.h5", "a.fits"):
        assert pj.read(tmp_path / name).energies.tolist() == [2, 5, 3], name


def test_both_of_sntools_layouts_give_the_positrons_energy(shared_data):
    nuance, ratpac = (pj.read(next((shared_data / "sntools").glob(f"*.{end}"))) for end in ("kin", "ratpac"))
    assert nuance.energies[:2].tolist() == [14.29774, 18.87948]
    assert ratpac.energies == pytest.approx(nuance.energies, abs=1e-4)


def test_each_detector_of_sn1987a_has_its_own_energies(shared_data):
    burst = pj.read(shared_data / "sn1987a" / "sn1987a_events.csv")
    assert [d.energies[0] for d in burst.detectors] == [20, 38, 12]
    assert [d.n_events for d in burst.cut(emin=7.5).detectors] == [11, 8, 5]
