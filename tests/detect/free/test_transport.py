import numpy as np
import pytest
from scipy import special, stats

import pnsjax as pj
from inference.tracks import Shrinking
from pnsjax.detect import plan_of
from pnsjax.detect.free import prior


@pytest.mark.pipeline
def test_the_map_weights_its_points_by_the_prior_and_its_own_jacobian():
    found = pj.search(
        pj.simulate(pj.Source(spin=Shrinking(25.0), M=0.2), n=5000), spin="free", fmax=30, trend="powerlaw"
    )
    scan, peak = plan_of(found).scans[0], np.array(found.best.parameters[:8])
    transport, tail = scan.transport(peak, 0.2), scan.tail_at(peak)

    def placed(normal):
        roughness = transport.roughness + normal[..., :3] @ transport.roughness_root.T
        return np.concatenate(
            [roughness, tail.coordinates + transport.place(normal)[0][..., 2:] @ transport.from_series.T], -1
        )

    normal, steps = np.random.default_rng(0).normal(size=9), 1e-5 * np.eye(9)
    roughness, c = np.split(placed(normal), [3])
    shares, centres, variances = prior.chirp_mixture(tail.coordinates[0], tail.contraction)
    log_prior = tail.log_stretch - np.log(tail.length + 0.2 * np.sqrt(2 * np.pi)) + stats.norm.logpdf(roughness).sum()
    log_prior += special.logsumexp(stats.norm.logpdf(c[1], centres, np.sqrt(variances)), b=shares)
    log_prior += stats.norm.logpdf(c[2:], 0, tail.coordinates[0] * prior.scales(roughness, 6)).sum()
    log_jacobian = np.linalg.slogdet((placed(normal + steps) - placed(normal - steps)) / 2e-5)[1]
    assert transport.log_normal(normal) - transport.place(normal)[1] == pytest.approx(
        log_prior + log_jacobian, abs=1e-3
    )
