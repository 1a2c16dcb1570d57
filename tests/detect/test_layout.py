import pytest

import pnsjax as pj


@pytest.mark.pipeline
def test_bins_cap_the_band_at_nyquist():
    found = pj.search(pj.simulate(pj.Source(), n=50_000, bin_width=0.002), spin="constant")
    assert max(peak.frequency_hz for peak in found.candidates) <= 250 + 1e-6
    assert any("Nyquist frequency, 250 Hz" in warning for warning in found.warnings)
