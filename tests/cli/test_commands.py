import json
import subprocess
import sys

import pytest

import pnsjax as pj
from pnsjax.cli import main

BAND = ["--spin", "constant", "--fmax", "100"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    assert run("simulate", "star.csv", "--period", 0.2, "--M", 0.2, "--n", 5000)[0] == 0
    return run


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


@pytest.mark.pipeline
def test_analyze_prints_the_promised_keys_and_saves(run):
    code, out, err = run(
        "analyze", "star.csv", "--fmax", 100, "--nulls", 100, "--chains", 2, "--draws", 500, "--json", "--out", "run"
    )
    keys = strict(out)
    assert code == 0
    assert keys.keys() >= {
        "n_events",
        "duration",
        "binned",
        "warnings",
        "window",
        "t0",
        "candidates",
        "sigma",
        "divergences",
    }
    assert keys["best"].keys() >= {"spin", "omega1", "omega2", "f3", "frequency_hz", "power"}
    assert keys["far"].keys() >= {"value", "low", "high", "method"}
    assert keys["posterior"]["M"].keys() == {"median", "low", "high", "ess", "r_hat"}
    assert keys["log_bayes_factor"].keys() == keys["log_bayes_factor_spindown"].keys() == {"value", "error"}
    assert keys["detected"] is True
    assert keys["spin"] == "constant"
    assert "f3" not in keys["posterior"]
    assert "\r" not in err
    assert pj.load("run").command.startswith("pnsjax analyze star.csv --fmax 100")
    assert run("analyze", "star.csv", "--out", "run")[0] == 2


@pytest.mark.pipeline
def test_search_of_two_files_with_offsets(run):
    run("simulate", "other.csv", "--period", 0.2, "--M", 0.2, "--n", 5000, "--seed", 1)
    keys = strict(
        run(
            "search",
            "star.csv",
            "other.csv",
            "--offsets",
            "star=0",
            "--offsets",
            "other=0",
            *BAND,
            "--method",
            "analytic",
            "--json",
        )[1]
    )
    assert keys["best"]["frequency_hz"] == pytest.approx(10, abs=0.05)
    assert [(d["name"], d["offset"]) for d in keys["detectors"]] == [("star", 0), ("other", 0)]


@pytest.mark.pipeline
def test_a_dead_time_is_taken_or_refused(run):
    keys = strict(run("search", "star.csv", "--dead-time", 1e-10, *BAND, "--method", "analytic", "--json")[1])
    assert keys["noise"]["dead_time"] == [1e-10]
    code, _, err = run("search", "star.csv", "--dead-time", 0.01)
    assert code == 2
    assert "two events of" in err


def test_info_says_what_was_understood(run):
    run("simulate", "bins.csv", "--bin-width", 0.002)
    assert all(word in run("info", "star.csv")[1] for word in ("table", "time_s", "5,000 events", "no gaps"))
    keys = strict(run("info", "bins.csv", "--json")[1])
    assert (keys["binned"], keys["duration"]) == (True, pytest.approx(2.9))


@pytest.mark.pipeline
def test_sensitivity_of_a_named_detector(run, tmp_path):
    arguments = (
        "--detector",
        "Hyper-K",
        "--distance",
        20,
        "--period",
        0.2,
        "--trials",
        20,
        "--nulls",
        0,
        "--plot",
        "s.png",
    )
    keys = strict(run("sensitivity", *arguments, *BAND, "--json")[1])
    assert keys["n"] == 6220
    assert 0.065 < keys["threshold"] < 0.1
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.pipeline
def test_one_m_gives_the_reach_of_a_detector_of_ones_own(run):
    arguments = "--detector mine --events 2e4 --M 0.1 --period 0.2 --trials 20 --nulls 0 --trend powerlaw --json"
    keys = strict(run("sensitivity", *arguments.split(), *BAND)[1])
    # M = 10% has the 9 of excess power that this band needs in 3600 events, which are here at 18.6 kpc.
    assert keys["reach_kpc"] == pytest.approx(18.6, rel=0.25)
    assert keys["detector"] == "mine" and "10 Hz" in keys["star"] and "0.56" in keys["model"]


@pytest.mark.pipeline
def test_a_repeated_detector_is_a_network(run, tmp_path):
    (tmp_path / "far.csv").write_text("kpc, share\n8, 0\n12, 1\n")
    arguments = "--detector juno --detector mine --events 2e4 --M 0.1 --period 0.2 --trials 20 --nulls 0 --unaligned"
    arguments += " --trend powerlaw --galaxy far.csv --precision-at 8 --latex t.tex --json"
    keys = strict(run("sensitivity", *arguments.split(), *BAND)[1])
    assert [member["n"] for member in keys["members"]] == [3732, 12_440] and not keys["aligned"]
    assert keys["galactic_share"] > 0.9 > keys["members"][0]["galactic_share"] and "10 kpc" in keys["galaxy"]
    assert "juno + mine" in (tmp_path / "t.tex").read_text() and keys["precision"][0]["distance_kpc"] == 8
    assert (
        "needs one --detector"
        in run("sensitivity", *["--detector", "juno", "--detector", "dune", "--background", "5"])[2]
    )
    run("simulate", "juno.csv", "--detector", "juno", "--distance", 20)
    assert pj.read("juno.csv").n_events == pytest.approx(933, abs=4 * 31)


def test_energies_are_drawn_cut_and_weighted(run):
    run("simulate", "warm.csv", "--energies", "--n", 2000)
    energies = pj.read("warm.csv").energies
    keys = strict(run("info", "warm.csv", "--emin", 10, "--emax", 30, "--json")[1])
    assert keys["n_events"] == ((energies >= 10) & (energies < 30)).sum() < 2000
    assert "weighted by energy" in run("info", "warm.csv", "--energy-weights")[1]
    assert "this burst has none" in run("info", "star.csv", "--emin", 10)[2]


def test_a_direction_aligns_files_by_their_sites(run):
    run("simulate", "icecube.csv", "--seed", 1)
    both = ["info", "star.csv", "icecube.csv", "--direction", "0", "-90", "--json"]
    assert "needs the date" in run(*both)[2]
    both += ["--reference", "2024-03-01T03:00:00Z"]
    assert "position of 'star' is not known" in run(*both)[2]
    for site in ("hyper-k", "137.314,36.356,514"):
        _, ice = strict(run(*both, "--site", f"star={site}", "--offset-errors", "icecube=1e-3")[1])["detectors"]
        assert (ice["offset"], ice["offset_error"]) == pytest.approx((-0.03374, 1e-3), abs=6e-5)


def test_a_light_curve_takes_the_options_of_its_reader(run, tmp_path):
    (tmp_path / "curve.txt").write_text("1 100 5 0\n2 300 5 0\n3 300 5 7\n4 900 5 7\n")
    run("simulate", "late.csv", "--light-curve", "curve.txt", "--column", 2, "--rate", 4, "--unit", "ms")
    assert pj.read("late.csv").times[[0, -1]] == pytest.approx([0.3, 0.9], abs=1e-3)


@pytest.mark.parametrize(
    ("content", "arguments", "cause"),
    [
        (None, [], "no such file|not exist|not found"),
        ("", [], "empty"),
        ("1\nnan\n2\n", [], "line 2"),
        ("1\n2\n3\n", [], "too few events"),
        ("star", ["--start", 7, "--stop", 8], "window is empty"),
        ("star", ["--fmin", 50, "--fmax", 5], "fmin"),
        ("star", ["--nulls", 0], "nulls must be at least 1"),
        ("star", ["--seed", -1], "seed"),
        ("star", ["--spin", "sideways"], "--spin"),
        ("star", ["--harmonics", "many"], "harmonics"),
        ("star", ["--column", "when"], "time_s"),
        ("star", ["--offsets", "x"], "--offsets"),
        ("star", ["--out", "star.csv"], "is a file"),
        ("star", ["--plot", "a.doc"], "must end in"),
        ("t,y\n0,5\n1,5\n2,5\n", ["--bin-time", "end", "--counts", "none"], "option (--bin-time)"),
        ("star", ["--wat"], "--wat"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(run, tmp_path, content, arguments, cause):
    if content not in (None, "star"):
        (tmp_path / "bad.txt").write_text(content)
    code, out, err = run("analyze", "star.csv" if content == "star" else "bad.txt", *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert any(words in err.lower() for words in cause.split("|")), err


def test_simulate_does_not_replace_a_file_unasked(run):
    assert run("simulate", "star.csv")[0] == 2
    assert pj.read("star.csv").n_events == 5000


def test_ctrl_c_exits_cleanly(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("pnsjax.analysis.search_after_estimate", interrupt)
    code, _, err = run("search", "star.csv")
    assert (code, err.splitlines()[-1]) == (130, "pnsjax: interrupted")


def test_help_and_info_do_not_import_jax(run):
    code = "import sys; from pnsjax.cli import main; main(['analyze', '--help']); "
    code += "main(['info', 'star.csv']); sys.exit('jax' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0
    assert "Default: 2500" in done.stdout


@pytest.mark.pipeline
def test_a_known_track_is_read_from_its_file(run, tmp_path):
    (tmp_path / "track.csv").write_text("time,frequency_hz\n0,20.05\n3,20.05\n")
    code, out, _ = run("search", "star.csv", "--track", "track.csv", "--error-hz", 0.1, "--nulls", 20, "--json")
    assert code == 0 and strict(out)["best"]["spin"] == "known x0.5" and strict(out)["detected"]
    code, _, err = run("search", "star.csv", "--track", "track.csv")
    assert code == 2 and "--error-hz" in err
