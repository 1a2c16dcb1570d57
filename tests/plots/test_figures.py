import dataclasses
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pnsjax as pj
from pnsjax.plots.captions import SYMBOLS
from pnsjax.plots.report import html_report

NASTY = '<img src=x onerror=alert(1)> $\\frac$ "_&'
OF_A_FORECAST = ("detection_curve", "reach_curve", "share_curve", "precision_curve")  # drawn in tests/forecast


@pytest.fixture(scope="module")
def run():
    return pj.load(Path(__file__).parents[1] / "saved_runs" / "format-1")


@pytest.mark.pipeline
@pytest.mark.parametrize("name", sorted(set(pj.plots.__all__) - {"brief_oscillations", "corner", *OF_A_FORECAST}))
def test_a_panel_draws_on_the_axes_given_and_labels_them(run, name):
    figure, ax = plt.subplots()
    later = {"off_burst": "format-5-faults", "depth_check": "format-6-periods", "spot_angles": "format-7-spots"}
    run = pj.load(Path(__file__).parents[1] / "saved_runs" / later[name]) if name in later else run
    assert getattr(pj.plots, name)(run, ax=ax) is ax
    figure.canvas.draw()
    assert ax.has_data()
    assert ax.get_xlabel()
    assert ax.get_ylabel()


@pytest.mark.pipeline
def test_every_result_has_a_picture_and_a_summary(run):
    for part in (run, run.burst, run.search, run.by_detector(), run.far, run.bayes_far, run.fit):
        assert part.plot().axes[0].has_data()
        assert part.title() in repr(part)
        assert "<table" in part._repr_html_()
    assert len(pj.plots.corner(run).axes) == 15


@pytest.mark.pipeline
def test_the_report_stands_alone_and_keeps_names_as_text(run):
    detectors = (dataclasses.replace(run.burst.detectors[0], name=NASTY),)
    burst = dataclasses.replace(run.burst, detectors=detectors, provenance={"file": NASTY})
    search = dataclasses.replace(run.search, burst=burst, warnings=(NASTY,))
    sources, text = [], []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            sources.extend(value for key, value in attributes if key in ("src", "href"))

        def handle_data(self, data):
            text.append(data)

    Reader().feed(html_report(dataclasses.replace(run, search=search, command=f"pnsjax analyze {NASTY}")))
    assert len(sources) == 10 + (run.search.best.spin == "spindown")
    assert all(source.startswith("data:image/png") for source in sources)
    assert sum(NASTY in piece for piece in text) == 5
    assert run.title() in text


def test_a_detectors_name_stays_text_in_a_legend():
    names = (NASTY, "_hidden")
    figure = pj.Burst.combine({name: pj.simulate(pj.Source(), n=500, seed=len(name)) for name in names}).plot()
    figure.canvas.draw()
    assert len(figure.axes[0].get_legend().get_texts()) == 2


def test_the_report_captions_each_figure_and_defines_each_parameter():
    run = pj.load(Path(__file__).parents[1] / "saved_runs" / "format-3-free-track")
    page = html_report(run)
    assert page.count("<img") == page.count("<figcaption>") and 'alt="Brief oscillations"' in page
    defined = " ".join(" ".join(row) for row in SYMBOLS)
    assert [name for name in run.fit.posterior if name not in defined] == []
    assert len(pj.plots.brief_oscillations(run).patches) == len(run.transients) == 1


@pytest.mark.pipeline
def test_the_noise_panel_puts_counting_noise_at_one():
    found = pj.search(pj.simulate(pj.Source(), n=5e4, background=3e3), spin="constant", fmax=300)
    _, level = pj.plots.noise_level(found).containers[0][0].get_data()
    assert level[-5:].mean() == pytest.approx(1, abs=4 * 0.03)  # the last five bands hold over 1000 frequencies


@pytest.fixture(scope="module")
def sparse_burst():
    """Two detectors of a few events each. The second one's record ends early, with an event."""
    records = {"long": np.geomspace(0.1, 24, 16), "short": np.array([0.1, 0.4, 1.7, 7.7, 9.1])}
    return pj.Burst.combine({name: pj.Burst.from_times(times) for name, times in records.items()})


@pytest.mark.pipeline
@pytest.mark.fails_if("plots/search_panels.py", "np.minimum(expected[:, part] @ taper**2, 1)", "1")
def test_a_lone_event_does_not_outshine_the_spectrogram(sparse_burst):
    """N events of equal weight have a power of N at most."""
    ax = pj.plots.spectrogram(pj.search(sparse_burst, spin="constant", fmax=100))
    assert ax.collections[0].get_array().max() < sparse_burst.n_events


def test_a_detectors_light_curve_ends_with_its_record(sparse_burst):
    ends = [stairs.get_data().edges[-1] for stairs in pj.plots.light_curve(sparse_burst).patches]
    assert ends == pytest.approx([24, 9.1])
