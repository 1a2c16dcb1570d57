"""From each released format to the next. A step works on the files' content alone, and knows no class."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from pnsjax.store.codec import Arrays

Document = dict[str, Any]


def _from_1(document: Document, arrays: Arrays) -> Document:
    """Format 1 wrapped each value in a tag, such as {"type": "Trend", "fields": {...}} or {"array": name}."""

    def untagged(node: Any) -> Any:
        match node:
            case {"fields": {**items}} | {"items": {**items}}:
                return {key: untagged(item) for key, item in items.items() if not _is_link(item)}
            case {"array": text} | {"float": text}:
                return text
            case list():
                return [untagged(item) for item in node]
        return node

    run = untagged({"items": document["record"]})
    run["burst"] = run["search"].pop("burst")
    for noise in run["search"]["trend"]["noise"]:
        noise["jump_size"] = noise.pop("grain")
    # It knew no dead time, steps, bumps or flicker, and took the noise as known.
    for detector, noise in zip(run["burst"]["detectors"], run["search"]["trend"]["noise"], strict=True):
        detector["dead_time"], noise["dead_time"] = None, 0.0
    run["search"]["trend"] |= {"features": [], "flicker": []}
    run["search"]["noise_dof"] = "inf"
    if run["fit"]:  # its verdict took the fit to describe the search's candidate
        run["fit"]["candidate_share"] = 1.0
    # It also gave a constant spin the three parameters of a spindown, two of them zero.
    sizes = {"constant": 1, "spindown": 3}
    for peak in run["search"]["candidates"]:
        peak["parameters"] = [peak["omega1"], peak["omega2"], peak["f3"]][: sizes[peak["spin"]]]
    spin = run["search"]["options"]["spin"]
    kinds = list(sizes) if spin == "both" else [spin]
    for far in filter(None, (run["far"], run["bayes_far"])):
        if peaks := far["null_peaks"]:
            names = peaks["parameters"] = peaks.pop("theta")
            for scan, name in enumerate(names):  # each kind has as many scans
                arrays[name] = arrays[name][..., : sizes[kinds[scan * len(kinds) // len(names)]]]
    return {"format": 2, "input_sha256": document["input_sha256"], "summary": document["summary"], "run": run}


def _is_link(node: Any) -> bool:
    return isinstance(node, dict) and "link" in node


def _from_2(document: Document, arrays: Arrays) -> Document:
    """Format 2 knew only the exponential law, seen for the whole window, and sought no brief oscillations."""
    search, fit = document["run"]["search"], document["run"]["fit"]
    start, stop = search["trend"]["start"], search["trend"]["stop"]
    tau = np.linspace(0, stop - start, 129)
    for index, peak in enumerate(search["candidates"]):
        omega1, omega2, f3 = peak["omega1"], peak["omega2"], peak["f3"]
        hertz = (omega1 + omega2 * np.exp(-f3 * tau)) / (2 * np.pi)
        columns = {"tau": tau, "frequency_hz": hertz, "phase": tau * (omega1 + omega2 * special.exprel(-f3 * tau))}
        peak["track"] = {key: f"run.search.candidates.{index}.track.{key}" for key in columns}
        arrays.update({peak["track"][key]: column for key, column in columns.items()})
        peak["track"]["t0"] = start
    search["transients"] = []
    if fit:
        fit |= {"log_bayes_factors": {}, "tracks": None}
        covered = {"constant": "a steady spin", "spindown": "spindown tracks within the search range"}
        for name, limit in fit["upper_limits"].items():
            limit["covers"] = covered[name]
    return document | {"format": 3}


def _from_3(document: Document, arrays: Arrays) -> Document:
    """Format 3 kept no energies, took offsets as exact, and searched the band in one part."""
    for detector in document["run"]["burst"]["detectors"]:
        detector |= {"energies": None, "contrast": 1.0, "offset_error": 0.0, "pointing_error": [0.0, 0.0]}
    whole = {"above_hz": 0.0, "below_hz": "inf", "left_out": [], "unaligned": [], "share": 1.0}
    document["run"]["search"]["options"]["part"] = whole
    document["run"] |= {"other_searches": [], "fitted_search": 0}
    return document | {"format": 4}


def _from_4(document: Document, arrays: Arrays) -> Document:
    """Format 4 kept no equivalent power and no oscillation that might be flicker. It sought no faults of a detector."""
    for search in (document["run"]["search"], *document["run"]["other_searches"]):
        search |= {"possible_flicker": [], "is_control": False, "compared_waves": None}
        search["options"]["lost_time"] = "keep"
        for noise in search["trend"]["noise"]:
            noise |= {"end": None, "losses": [], "lines": []}
        for candidate in search["candidates"]:
            candidate["equivalent_power"] = None
    return document | {"format": 5}


def _from_5(document: Document, arrays: Arrays) -> Document:
    """Format 5 knew only the built-in models, and no other method than their own."""
    if fit := document["run"]["fit"]:
        fit |= {"method": "nuts", "model": None, "log_bayes_factor_curve": None}
    return document | {"format": 6}


def _from_6(document: Document, arrays: Arrays) -> Document:
    """Format 6 knew no track from another messenger, and gave no odds on the pulses in a turn."""
    if fit := document["run"]["fit"]:
        fit |= {"log_odds_two_pulses": None, "spots_p_value": None}
    return document | {"format": 7}


def _from_7(document: Document, arrays: Arrays) -> Document:
    """Format 7 kept every undated burst's times as its clock read them."""
    document["run"]["burst"]["clock_at_zero"] = 0.0
    return document | {"format": 8}


# By the format that each step reads. A step may change `arrays` in place.
MIGRATIONS: dict[int, Callable[[Document, Arrays], Document]] = {
    1: _from_1,
    2: _from_2,
    3: _from_3,
    4: _from_4,
    5: _from_5,
    6: _from_6,
    7: _from_7,
}
