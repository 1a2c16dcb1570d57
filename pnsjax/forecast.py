"""What a detector could see: the detection probability against M, by injection."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from pnsjax.base.choices import SiteName
from pnsjax.base.errors import InputError, check_choice, check_count, check_fraction, check_number, check_seed
from pnsjax.base.keywords import keywords_of
from pnsjax.base.result import Result, Rows, plain
from pnsjax.detect import Plan, SearchKeywords, checked_options, search
from pnsjax.model.source import Source
from pnsjax.significance import DETECTION_FAR, Campaign, Injections, false_alarm


class Site(NamedTuple):
    """Events from a supernova at 10 kpc, and how the detector records them."""

    events: float
    background: float = 0.0
    bin_width: float | None = None
    dispersion: float = 1.0


# Mid-range yields, uncertain by a third or so; they are taken to fall within the source's span.
DETECTORS: dict[str, Site] = {
    "super-k": Site(6e3),
    "hyper-k": Site(4e4),
    "juno": Site(6e3),
    "dune": Site(4.5e3),
    "icecube": Site(5e5, 1.5e6, 2e-3, 2.4),
}


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """probability: the share of injections at each `M` whose FAR is at most `far`.

    threshold: the smallest M that is detected half of the time, that is with a median FAR of `far`.
    threshold_90: the same for nine times in ten. Either is NaN if the values of M do not bracket it.
    """

    n: int
    far: float
    M: np.ndarray
    probability: np.ndarray
    error: np.ndarray
    threshold: float
    threshold_90: float
    trials: int
    warnings: tuple[str, ...] = ()

    def title(self) -> str:
        return f"Sensitivity with {self.n:,} events, at a FAR of {self.far:g}"

    def rows(self) -> Rows:
        def shown(value: float) -> str:
            return f"M = {value:.3g}" if math.isfinite(value) else "outside the values of M tried"

        points = zip(self.M, self.probability, self.error, strict=True)
        rows = [("detected half the time", shown(self.threshold)), ("nine times in ten", shown(self.threshold_90))]
        return rows + [(f"M = {M:.3g}", f"{share:.0%} ± {error:.0%} of {self.trials}") for M, share, error in points]

    def to_dict(self) -> dict[str, Any]:
        return plain({name: getattr(self, name) for name in self.__dataclass_fields__})


@keywords_of(search, false_alarm)
def sensitivity(
    source: Source,
    *,
    n: float | None = None,
    detector: SiteName | None = None,
    distance: float | None = None,
    M: ArrayLike | None = None,
    far: float = DETECTION_FAR,
    trials: int = 200,
    nulls: int = 1000,
    seed: int = 0,
    memory_mb: float | None = None,
    **options: Unpack[SearchKeywords],
) -> Sensitivity:
    """Inject a source at several M, and measure how often each is detected.

    n: the number of events from the star. Give either this or a detector.
    detector: super-k, hyper-k, juno, dune or icecube.
    distance: of the supernova from that detector [kpc]; by default 10.
    M: the values to try; by default eight around the threshold. The source's own M gives only their sign.
    far: what counts as a detection.
    trials: the number of injections at each M.
    nulls: the number of null bursts that set the threshold for `far`; if they are too few, the analytic one is used.
    """
    site = _site(n, detector, distance)
    far = check_fraction("far", far)
    trials, nulls, seed = (
        check_count("trials", trials, least=10),
        check_count("nulls", nulls, least=0),
        check_seed(seed),
    )
    campaign = Campaign.design(source, round(site.events), *site[1:], checked_options(options))
    plan, warnings = campaign.plan, []
    values = (
        _default_values(source, campaign, far)
        if M is None
        else np.array([check_number("M", m) for m in np.atleast_1d(M)])
    )
    sources = [source.replace(M=float(value)) for value in sorted(set(values), key=abs)]
    if not sources:
        raise InputError("M must hold at least one value")

    def run(own: Source, count: int, stream: int) -> Injections:
        return campaign.run(own, count, (1000 * seed + stream) % 2**32, memory_mb=memory_mb)

    if far * nulls >= 10:
        needed = float(np.sort(campaign.null_rarities(nulls, 1000 * seed % 2**32, memory_mb))[-int(far * (nulls + 1))])
    else:
        needed = plan.rarity_at(far)
        warnings.append(f"{nulls} nulls cannot measure a FAR of {far:g}, so the analytic threshold was used")
    rarities = np.array([run(own, trials, 1 + k).rarity for k, own in enumerate(sources)])
    values, probability = np.array([own.M for own in sources]), np.mean(rarities > needed, 1)

    def crossing(level: float) -> float:
        # A quantile of the rarity is far smoother in M than a counted share, and nearly straight in M².
        reached = np.maximum.accumulate(np.quantile(rarities, 1 - level, axis=1))
        return math.copysign(math.sqrt(np.interp(needed, reached, values**2, np.nan, np.nan)), values[-1])

    smoothed = (probability * trials + 0.5) / (trials + 1)
    error = np.sqrt(smoothed * (1 - smoothed) / trials)
    return Sensitivity(
        campaign.n, far, values, probability, error, crossing(0.5), crossing(0.9), trials, tuple(warnings)
    )


def _site(n: float | None, detector: str | None, distance: float | None) -> Site:
    if (n is None) == (detector is None) or (n is not None and distance is not None):
        raise InputError("give either n, or a detector and its distance")
    if detector is None:
        return Site(check_count("n", n))
    name = str(detector).lower().replace("_", "-").replace("superk", "super-k").replace("hyperk", "hyper-k")
    check_choice("detector", name, DETECTORS)
    scale = (10 / check_number("distance", 10 if distance is None else distance, above=0)) ** 2
    return DETECTORS[name]._replace(events=scale * DETECTORS[name].events)


def _default_values(source: Source, campaign: Campaign, far: float) -> np.ndarray:
    """Around the M whose expected power reaches the analytic threshold."""
    plan = campaign.plan
    signal, pulse = plan.noise.signal.sum() * _flicker_loss(source, plan), np.abs(source.profile.harmonics(8)) ** 2
    guess = min(
        2 * math.sqrt((plan.threshold(scan, far) - scan.harmonics) / pulse[: scan.harmonics].sum()) / signal
        for scan in plan.scans
    )
    most = 1.0 if source.M >= 0 else 0.9 / (source.profile.pulse().max() - 1)
    return math.copysign(1, source.M) * np.minimum(guess * np.array([0.5, 0.7, 0.85, 1, 1.15, 1.3, 1.55, 2]), most)


def _flicker_loss(source: Source, plan: Plan) -> float:
    """The share of the source's amplitude that whitening leaves."""
    flicker, metric = plan.trend.flicker_of(0), plan.scans[0].metric
    if flicker is None:
        return 1.0
    return float(
        metric.mean(flicker.level(metric.tau, source.omega(plan.trend.start + np.asarray(metric.tau)) / math.tau, -0.5))
    )
