import io
import tarfile

import h5py
import numpy as np
import pytest

import pnsjax as pj
from tests.data.readers.fixtures import refusal, saved

TIME = np.linspace(0, 0.3, 61)
LUMINOSITY, MEAN = 40 * np.exp(-TIME), 10 + 20 * TIME
SQUARE = (1.2 + TIME / 2) * MEAN**2
RATE = LUMINOSITY * SQUARE / MEAN


def text(header, *columns):
    return header + "".join(" ".join(f"{value:.9e}" for value in row) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize(
    "header",
    [
        "",
        "# time luminosity mean_energy mean_square_energy\n",
        "# time [s]   Luminosity [1e51 erg/s]   <e> [MeV]   <e^2> [MeV^2]\n",
        "# 1. column: time in s\n# 2. column: luminosity in 10^51 erg/s\n# 3. column: <E> in MeV\n# 4. column: <E^2>\n",
    ],
)
def test_a_garching_file_gives_the_event_rate_and_not_the_luminosity(tmp_path, header):
    path = saved(tmp_path, text(header, TIME, LUMINOSITY, MEAN, SQUARE), "s27_LS220_nuebar")
    curve = pj.read_light_curve(path)
    assert curve.times == pytest.approx(TIME) and curve.rates == pytest.approx(RATE / RATE.max())
    assert curve.describe() == "s27_LS220_nuebar"
    assert pj.read_light_curve(path, column=1, rate=2).rates == pytest.approx(LUMINOSITY)


def test_the_time_of_bounce_is_taken_off_any_table(tmp_path):
    assert pj.read_light_curve(saved(tmp_path, text("#tbounce=0.25\n", TIME, RATE))).times == pytest.approx(TIME - 0.25)
    already = saved(tmp_path, text("# tbounce = 0.25 s\ntime_pb rate\n", TIME, RATE))
    assert pj.read_light_curve(already).times == pytest.approx(TIME)
    assert "in seconds" in refusal(saved(tmp_path, text("#tbounce=250 ms\n", TIME, RATE)), pj.read_light_curve)


def test_fornax_is_its_spectrum_times_energy(shared_data):
    curve = pj.read_light_curve(shared_data / "models" / "lum_spec_13M_r10000_dat.h5")
    time, rate = np.loadtxt(shared_data / "lightcurves" / "fornax_13M.csv", delimiter=",", skiprows=1)[:-1].T
    assert curve(time) == pytest.approx(rate / rate.max(), abs=2e-4)


@pytest.mark.parametrize(("loader", "name"), [("Warren_2020", "stir_*"), ("Zha_2021", "s19.89.dat")])
def test_warren_and_zha_are_what_snewpys_loaders_give(shared_data, loader, name):
    from snewpy.models import ccsn_loaders
    from snewpy.neutrino import Flavor

    path = next((shared_data / "models").glob(name))
    model, curve = getattr(ccsn_loaders, loader)(str(path)), pj.read_light_curve(path)
    luminosity, mean, alpha = (np.asarray(own[Flavor.NU_E_BAR]) for own in (model.luminosity, model.meanE, model.pinch))
    rate = luminosity * mean * (alpha + 2) / (alpha + 1)
    assert curve.times == pytest.approx(model.time.value) and curve.times[0] < -0.2
    assert curve.rates == pytest.approx(rate / rate.max(), abs=1e-9)


@pytest.mark.parametrize(
    "content",
    [
        text("time Tpb[ms] <Lnue> <Lnuae> <Enue> <Enuae> rate_acc\n", 270 + 9 * np.arange(61), 1e3 * TIME, *[MEAN] * 5),
        text("1:t_sim[s] 2:t_pb[s] 6:Lee[e/s] 7:Leb[e/s] 10:Emb[MeV]\n", TIME + 0.2, TIME, *[MEAN] * 3),
        text("", TIME, *[LUMINOSITY] * 3, *[MEAN] * 3, *[SQUARE**0.5] * 3),
        text("time luminosity\n", TIME, LUMINOSITY),
        text("time luminosity mean_energy rms_energy\n", TIME, LUMINOSITY, MEAN, SQUARE**0.5),
    ],
    ids=["Kuroda", "Mori", "Bugli", "luminosity", "rms"],
)
def test_other_models_tables_are_pointed_to_snewpy(tmp_path, content):
    assert "Source.from_snewpy" in refusal(saved(tmp_path, content), pj.read_light_curve)


def test_archives_and_three_dimensional_models_are_pointed_to_snewpy(tmp_path):
    with tarfile.open(tmp_path / "a.tar.gz", "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("luminosity.dat"), io.BytesIO())
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["nu1/egroup"], file["nu1/g0/l=0 m=0"] = np.ones((61, 12)), RATE
    for name in ("a.tar.gz", "a.h5"):
        assert "Source.from_snewpy" in refusal(tmp_path / name, pj.read_light_curve)


def test_a_step_counter_is_not_taken_for_seconds(tmp_path):
    path = saved(tmp_path, text("# time Tpb[ms] rate\n", 100 + 2 * np.arange(61), 1e3 * TIME, RATE))
    assert refusal(path, pj.read_light_curve).startswith("'time', 'Tpb [ms]' could each be the time")
    assert pj.read_light_curve(path, column="Tpb").times == pytest.approx(TIME)
