"""The saved format, key by key. `docs/saved-runs.md` gives each key's meaning.

The keys here are the format, and the classes are only what it is read into: rename an attribute freely, and map the
key to it. To add, remove or redefine a key, raise `FORMAT` and add a step to `migrations`.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

from pnsjax.bayes import DrawnTracks, Fit, LogBayesFactor, PredictiveCheck, Summary, UpperLimit
from pnsjax.data.burst import Burst
from pnsjax.data.detector import Detector
from pnsjax.detect import (
    Candidate,
    ComparedWaves,
    Cost,
    DetectorWave,
    KnownTrack,
    OffBurstTest,
    Options,
    Part,
    Peaks,
    Search,
    Track,
    Transient,
    saved_options,
)
from pnsjax.model.family import SavedFamily
from pnsjax.noise import DetectorNoise, Feature, Flicker, Line, Loss, Trend
from pnsjax.significance import FalseAlarm
from pnsjax.store.codec import Arrays, ByName, ListOf, NamedArray, Number, OrNull, Plain, Record, TextOr

FORMAT = 8

TEXT, WHOLE, FLAG, NUMBER, ARRAY = Plain(str), Plain(int), Plain(bool), Number(), NamedArray()
RANGE = OrNull(ListOf(NUMBER))


def _unlinked(cls: type) -> Callable[..., Any]:
    """For a result that points to another part of the run, which is saved once and handed over afterwards."""
    return partial(partial, cls)


DETECTOR = Record(
    Detector,
    name=TEXT,
    live=ARRAY,
    times=OrNull(ARRAY),
    weights=OrNull(ARRAY),
    edges=OrNull(ARRAY),
    counts=OrNull(ARRAY),
    background=OrNull(NUMBER),
    dispersion=OrNull(NUMBER),
    offset=OrNull(NUMBER),
    resolution=NUMBER,
    dead_time=OrNull(NUMBER),
    energies=OrNull(ARRAY),
    contrast=NUMBER,
    offset_error=NUMBER,
    pointing_error=ListOf(NUMBER),
)
BURST = Record(
    Burst,
    detectors=ListOf(DETECTOR),
    reference=OrNull(TEXT),
    provenance=ByName(TEXT),
    warnings=ListOf(TEXT),
    clock_at_zero=NUMBER,
)

FAMILY = Record(
    SavedFamily,
    name=TEXT,
    text=TEXT,
    names=ListOf(TEXT),
    ranges=ListOf(ListOf(NUMBER)),
    band=ListOf(NUMBER),
    extents=ListOf(NUMBER),
)
KNOWN_TRACK = Record(KnownTrack, time=ARRAY, frequency_hz=ARRAY, error_hz=ARRAY, multiples=ListOf(NUMBER))
PART = Record(Part, above_hz=NUMBER, below_hz=NUMBER, left_out=ListOf(WHOLE), unaligned=ListOf(WHOLE), share=NUMBER)
OPTIONS = Record(
    Options,
    spin=TextOr(FAMILY, KNOWN_TRACK),
    statistic=TEXT,
    trend=TEXT,
    harmonics=Plain(int, str),
    start=OrNull(NUMBER),
    stop=OrNull(NUMBER),
    fmin=OrNull(NUMBER),
    fmax=OrNull(NUMBER),
    omega1=RANGE,
    omega2=RANGE,
    f3=RANGE,
    origin=OrNull(NUMBER),
    bins=OrNull(WHOLE),
    detrend=OrNull(Plain(int, str)),
    lost_time=TEXT,
    part=PART,
)
LOSS = Record(Loss, cause=TEXT, intervals=ARRAY, period=OrNull(NUMBER))
LINE = Record(
    Line,
    frequency_hz=NUMBER,
    width_hz=NUMBER,
    amplitude_hz=NUMBER,
    power=NUMBER,
    start=NUMBER,
    stop=NUMBER,
    envelope=ARRAY,
)
DETECTOR_NOISE = Record(
    DetectorNoise,
    background=NUMBER,
    dispersion=NUMBER,
    jump_size=NUMBER,
    onset=OrNull(NUMBER),
    dead_time=NUMBER,
    end=OrNull(NUMBER),
    losses=ListOf(LOSS),
    lines=ListOf(LINE),
)
FEATURE = Record(Feature, step=FLAG, height=NUMBER, centre=NUMBER, width=NUMBER)
FLICKER = Record(Flicker, duration=NUMBER, size=WHOLE, excess=ARRAY, smoothing=NUMBER)
TREND = Record(
    Trend,
    start=NUMBER,
    stop=NUMBER,
    origin=NUMBER,
    coefficients=ListOf(ARRAY),
    noise=ListOf(DETECTOR_NOISE),
    features=ListOf(ListOf(FEATURE)),
    flicker=ListOf(OrNull(FLICKER)),
)
TRACK = Record(Track, t0=NUMBER, tau=ARRAY, frequency_hz=ARRAY, phase=ARRAY)
TRANSIENT = Record(Transient, start=NUMBER, stop=NUMBER, frequency_hz=NUMBER, amplitude=NUMBER, far=NUMBER)
CANDIDATE = Record(
    Candidate,
    spin=TEXT,
    omega1=NUMBER,
    omega2=NUMBER,
    f3=NUMBER,
    power=NUMBER,
    harmonics=WHOLE,
    rarity=NUMBER,
    relation=OrNull(TEXT),
    parameters=ListOf(NUMBER),
    track=TRACK,
    equivalent_power=OrNull(NUMBER),
)
COST = Record(Cost, bins=WHOLE, templates=WHOLE, stages=ListOf(NUMBER), gflop=NUMBER)
OFF_BURST = Record(OffBurstTest, seconds=NUMBER, power=NUMBER, threshold=NUMBER, if_added=NUMBER, if_scaled=NUMBER)
DETECTOR_WAVE = Record(
    DetectorWave,
    name=TEXT,
    amplitude=NUMBER,
    amplitude_error=NUMBER,
    phase=NUMBER,
    counting_error=NUMBER,
    timing_error=NUMBER,
    aligned=FLAG,
    variation=NUMBER,
    off_burst=OrNull(OFF_BURST),
)
COMPARED_WAVES = Record(ComparedWaves, harmonic=WHOLE, waves=ListOf(DETECTOR_WAVE), p_value=OrNull(NUMBER))
SEARCH = Record(
    _unlinked(Search),
    options=OPTIONS,
    trend=TREND,
    candidates=ListOf(CANDIDATE),
    n_events=WHOLE,
    alpha=NUMBER,
    reason=TEXT,
    cost=COST,
    warnings=ListOf(TEXT),
    failed_checks=ListOf(TEXT),
    noise_dof=NUMBER,
    transients=ListOf(TRANSIENT),
    possible_flicker=ListOf(TRANSIENT),
    is_control=FLAG,
    compared_waves=OrNull(COMPARED_WAVES),
)

PEAKS = Record(Peaks, power=ListOf(ARRAY), parameters=("theta", ListOf(ARRAY)), alpha=ARRAY)
FALSE_ALARM = Record(
    _unlinked(FalseAlarm),
    value=NUMBER,
    low=NUMBER,
    high=NUMBER,
    sigma=NUMBER,
    method=TEXT,
    trials=WHOLE,
    seed=WHOLE,
    warnings=ListOf(TEXT),
    null_peaks=OrNull(PEAKS),
    log_bayes=OrNull(NUMBER),
    null_log_bayes=OrNull(ARRAY),
)

SUMMARY = Record(Summary, median=NUMBER, low=NUMBER, high=NUMBER, ess=NUMBER, r_hat=NUMBER)
LOG_BAYES_FACTOR = Record(LogBayesFactor, value=NUMBER, error=NUMBER)
UPPER_LIMIT = Record(UpperLimit, spin=TEXT, edges_hz=ARRAY, M=ARRAY, level=NUMBER, covers=TEXT)
CHECK = Record(PredictiveCheck, edges=ARRAY, observed=ARRAY, low=ARRAY, model=ARRAY, high=ARRAY, p_value=NUMBER)
DRAWN_TRACKS = Record(DrawnTracks, tau=ARRAY, omega=ARRAY)
FIT = Record(
    _unlinked(Fit),
    spin=TEXT,
    profile=TEXT,
    spots=WHOLE,
    seed=WHOLE,
    priors=ByName(TEXT),
    posterior=ByName(SUMMARY),
    log_bayes_factor=LOG_BAYES_FACTOR,
    log_bayes_factor_spindown=OrNull(LOG_BAYES_FACTOR),
    peak_shares=ListOf(NUMBER),
    upper_limits=ByName(UPPER_LIMIT),
    checks=ByName(CHECK),
    converged=FLAG,
    candidate_share=NUMBER,
    log_bayes_factors=ByName(LOG_BAYES_FACTOR),
    tracks=OrNull(DRAWN_TRACKS),
    method=TEXT,
    model=OrNull(TEXT),
    log_bayes_factor_curve=OrNull(LOG_BAYES_FACTOR),
    log_odds_two_pulses=OrNull(NUMBER),
    spots_p_value=OrNull(NUMBER),
    warnings=ListOf(TEXT),
)

RUN = Record(
    dict,
    burst=BURST,
    search=SEARCH,
    other_searches=ListOf(SEARCH),
    fitted_search=WHOLE,
    far=OrNull(FALSE_ALARM),
    bayes_far=OrNull(FALSE_ALARM),
    fit=OrNull(FIT),
    settings=ByName(Plain(str, int, bool)),
    versions=ByName(TEXT),
    command=OrNull(TEXT),
)


def write_fields(analysis: Any, arrays: Arrays) -> dict[str, Any]:
    """An `Analysis`, or a `Fit` on its own, as the document's `run`."""
    if isinstance(analysis, Fit):
        absent: dict[str, Any] = {"far": None, "bayes_far": None, "settings": {}, "command": None}
        analysis = SimpleNamespace(search=analysis.search, fit=analysis, versions=analysis.versions, **absent)
    searches = (analysis.search, *analysis.search.others)
    first, *others = (dataclasses.replace(own, options=saved_options(own)) for own in searches)
    parts = [own.options.part for own in searches]
    fitted = parts.index(analysis.fit.search.options.part) if analysis.fit else 0
    linked = {"burst": analysis.search.burst, "search": first, "other_searches": others, "fitted_search": fitted}
    return RUN.write(SimpleNamespace(**vars(analysis) | linked), "run", arrays)


def read_fields(record: Any, arrays: Arrays, read_draws: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The fields of an `Analysis`, with its results joined to the burst, the search and the draws."""
    fields: dict[str, Any] = RUN.read(record, "run", arrays)
    burst = fields.pop("burst")
    search = fields["search"](burst=burst, others=tuple(own(burst=burst) for own in fields.pop("other_searches")))
    fitted = (search, *search.others)[fields.pop("fitted_search")]
    return fields | {
        "search": search,
        "far": fields["far"] and fields["far"](search=search),
        "bayes_far": fields["bayes_far"] and fields["bayes_far"](search=search),
        "fit": fields["fit"] and fields["fit"](search=fitted, versions=fields["versions"], **read_draws()),
    }
