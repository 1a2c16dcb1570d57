import numpy as np
import pytest

import pnsjax as pj
from pnsjax import selfcheck
from pnsjax.noise import tile_levels


@pytest.mark.long
def test_the_device_check_passes_here():
    check = pj.check_devices()
    assert check.passed, check


def test_a_kernel_that_gives_nan_is_not_taken_to_agree(monkeypatch):
    monkeypatch.setattr(tile_levels, "downwards_on_device", lambda tiles, *_: np.full((2, len(tiles.band)), np.nan))
    assert not selfcheck.DeviceCheck((), {"noise levels": (selfcheck._level_error(), 2e-2)}).passed
