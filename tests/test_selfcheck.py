import pytest

import pnsjax as pj


@pytest.mark.long
def test_the_device_check_passes_here():
    check = pj.check_devices()
    assert check.passed, check
