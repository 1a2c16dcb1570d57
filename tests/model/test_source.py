import pytest

import pnsjax as pj


@pytest.mark.parametrize(
    ("name", "ends"),
    [
        ("steady-200ms", (31.416, 31.416)),
        ("magnetar-50ms", (125.66, 77.26)),
        ("magnetar-200ms", (31.42, 12.57)),
        ("magnetar-400ms", (15.71, 3.07)),
    ],
)
def test_presets_pass_through_the_papers_end_points(name, ends):
    assert pj.Source.preset(name).omega([0.1, 3.0]) / 2 == pytest.approx(ends, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pj.Source(M=1.5), "at most 1"),
        (lambda: pj.Source(M=-1.5), "rate negative"),
        (lambda: pj.Source(start=0), "start above 0"),
        (lambda: pj.Source(start=3, stop=1), "low to high"),
        (lambda: pj.Source.preset("vega"), "magnetar-200ms"),
        (lambda: pj.LensedSpot(3.0, 10.0), "far pole"),
        (lambda: pj.TabulatedCurve.from_table([0, 1], [1, -1]), "row 2"),
        (lambda: pj.simulate(pj.Source(), n=2.5), "whole number"),
        (lambda: pj.simulate(pj.Source(), n=1e12), "at most"),
    ],
)
def test_impossible_sources_name_the_cause(make, cause):
    with pytest.raises(pj.InputError, match=cause):
        make()
