"""The forecast for one network or one detector: at its own distance, over the Galaxy, and of a fit."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pnsjax.forecast.galaxy import Galaxy
from pnsjax.forecast.precision import precision_of
from pnsjax.forecast.reach import Ladder
from pnsjax.forecast.result import Sensitivity
from pnsjax.forecast.thresholds import Batch, Experiment, obstacles, scatter, sign
from pnsjax.significance import Campaign

_SHARE_DEPTHS = np.geomspace(1e-3, 1, 61)  # the |M| at which the share of the Galaxy is tabulated


def forecast_of(
    experiment: Experiment,
    campaign: Campaign,
    depths: np.ndarray,
    rungs: np.ndarray,
    galaxy: Galaxy,
    precision_at: list[float],
    tick: Callable[[], None],
) -> Sensitivity:
    """For these values of M. There are no `rungs` without a distance. It calls `tick` after each step."""
    result, burst = _at_its_distance(experiment, campaign, depths), campaign.burst
    tick()
    if not rungs.size:
        return result
    depth = abs(float(depths[0])) if depths.size == 1 else None
    earlier = [Batch(abs(M), result.trials, share) for M, share in zip(depths, result.probability, strict=True)]
    ladder = Ladder.measure(experiment, burst, rungs, earlier, tick)
    result = _over_the_galaxy(result, ladder, galaxy, sign(campaign))
    if not depth:
        return result
    precision = []
    for kpc in precision_at:
        chance = float(np.median(ladder.at(np.array([kpc])).chance(depth, experiment.far)))
        chance = float(result.probability[0]) if kpc == result.distance_kpc else chance
        precision.append(precision_of(burst.at(kpc), chance, experiment.generator()))
        tick()
    return dataclasses.replace(_with_reach(result, ladder), precision=tuple(precision))


def _at_its_distance(experiment: Experiment, campaign: Campaign, depths: np.ndarray) -> Sensitivity:
    network, trials = campaign.burst.network, experiment.trials
    margins = np.array([experiment.margins(campaign, depth, trials) for depth in depths.tolist()])
    probability = np.mean(margins > 0, 1)
    smoothed = (probability * trials + 0.5) / (trials + 1)
    (half, half_error), (most, most_error) = (experiment.crossing(depths, margins, share) for share in (0.5, 0.9))
    refused = depths[np.isinf(margins[:, 0])][:1].tolist()
    notes = [obstacle for depth in refused for obstacle in obstacles(campaign.with_star(M=depth))]
    if len(network.members) > 1 and campaign.burst.options.statistic == "paper":
        notes.append("statistic 'paper' gives all counts one weight, so one detector's background spoils the network")
    source = network.source
    return Sensitivity(
        n=round(network.recorded),
        far=experiment.far,
        M=depths,
        probability=probability,
        error=np.sqrt(smoothed * (1 - smoothed) / trials),
        threshold=half,
        threshold_90=most,
        trials=trials,
        warnings=tuple(notes),
        detector=network.name if network.kpc else None,
        distance_kpc=network.kpc,
        model=f"{source.light_curve.describe()}, from {source.start:.4g} to {source.stop:.4g} s",
        star=source.describe_star(),
        threshold_error=half_error,
        threshold_90_error=most_error,
        aligned=network.aligned,
        energy_weights=any(detector.contrast != 1 for detector in campaign.burst.pilot.detectors),
    )


def _over_the_galaxy(result: Sensitivity, ladder: Ladder, galaxy: Galaxy, sign: float) -> Sensitivity:
    depths = np.union1d(_SHARE_DEPTHS[ladder.deepest >= _SHARE_DEPTHS], np.abs(result.M))
    shares, thresholds = ladder.shares(depths, galaxy, result.far), np.median(ladder.thresholds.M, 0)
    exists = thresholds <= ladder.deepest
    return dataclasses.replace(
        result,
        distances_kpc=ladder.distances[exists],
        thresholds=sign * thresholds[exists],
        threshold_errors=ladder.thresholds.M.std(0)[exists],
        galaxy=galaxy.name,
        share_M=sign * depths,
        shares=shares.mean(0),
        share_errors=shares.std(0),
    )


def _with_reach(result: Sensitivity, ladder: Ladder) -> Sensitivity:
    """For a single M. No other values bracket its thresholds, so they are read from the ladder."""
    (M,), fields = result.M, dict[str, Any]()
    here, reach = ladder.at(np.array([result.distance_kpc])), ladder.reach(abs(M))
    for name, chance in (("threshold", 0.5), ("threshold_90", 0.9)):
        draws = here.at_chance(chance, result.far)
        if np.median(draws) <= ladder.deepest:
            fields |= {name: math.copysign(np.median(draws), M), f"{name}_error": scatter(draws)}
    if math.isfinite(scatter(reach)):
        fields |= {"reach_kpc": float(np.nanmedian(reach)), "reach_error_kpc": scatter(reach)}
        missed = (np.median(ladder.thresholds.M, 0) > abs(M)) & (ladder.distances < np.nanmin(reach))
        if missed.any():
            where = (
                f"M = {M:g} is mostly missed at {ladder.distances[missed][-1]:.2g} kpc, although that is within reach"
            )
            fields["warnings"] = (*result.warnings, f"{where}; a dead time or flicker can hide a near star")
    else:
        fields["warnings"] = (
            *result.warnings,
            f"no distance was found at which M = {M:g} is detected half the time; "
            "the flicker may hide it at any distance, or the search may not cover this star",
        )
    share, error = result.share_at(M)
    return dataclasses.replace(result, galactic_share=share, galactic_share_error=error, **fields)
