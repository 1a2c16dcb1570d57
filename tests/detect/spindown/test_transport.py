import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from pnsjax.detect.metric import Metric
from pnsjax.detect.spindown.transport import SpindownMap
from pnsjax.detect.truncated import unit_log_pdf

RANGES = ((np.pi, 100 * np.pi), (2 * np.pi, 100 * np.pi), (-0.1, 2.0))


@given(
    st.floats(*RANGES[0]),
    st.floats(*RANGES[1]),
    st.one_of(st.floats(*RANGES[2]), st.just(0.0)),
    st.floats(0.02, 0.3),
    st.booleans(),
)
def test_a_transport_map_stays_in_its_ranges_with_the_density_it_states(omega1, omega2, f3, sigma, rising):
    ranges = (*RANGES[:2], (0.02, 2.0)) if rising else RANGES
    f3 = max(f3, ranges[2][0])
    tau = np.linspace(0, 2.9, 500)
    transport = SpindownMap.of(
        Metric.of(tau, special.softmax(-0.56 * np.log(tau + 0.1))),
        ranges,
        np.array([omega1, omega2, f3]),
        sigma,
        rising,
    )
    normal = np.array([0.31, -0.83, 1.17])
    point, log_ratio = transport.place(normal)
    low, high = np.transpose(ranges)
    assert np.all((point + [omega1, 0, 0] >= low - 1e-6) & (point + [omega1, 0, 0] <= high + 1e-6))
    assert transport.log_ratio(point) == pytest.approx(log_ratio, abs=1e-3)
    jacobian = (transport.place(normal + 1e-6 * np.eye(3))[0] - transport.place(normal - 1e-6 * np.eye(3))[0]) / 2e-6
    log_density = log_ratio - np.log(high - low).sum()  # the prior is uniform
    assert unit_log_pdf(normal).sum() - np.linalg.slogdet(jacobian)[1] == pytest.approx(log_density, abs=0.01)
