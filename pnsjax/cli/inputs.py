"""From flags to bursts and sources."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import pnsjax as pj
from pnsjax.base.errors import InputError
from pnsjax.cli import flags

if TYPE_CHECKING:
    from pnsjax.data.burst import Burst
    from pnsjax.model.sites import Site
    from pnsjax.model.source import Source


def burst_from(files: tuple[str, ...], values: dict[str, Any]) -> "Burst":
    stems = [Path(file).name.split(".")[0] for file in files]
    bursts = _dated([pj.read(file, **flags.READING.given(values)) for file in files], stems, values["reference"])
    burst = bursts[0]
    if len(bursts) > 1:
        named = all(len(b.detectors) > 1 or b.detectors[0].name != "detector" for b in bursts)
        burst = pj.Burst.combine(
            bursts if named or len(set(stems)) < len(stems) else dict(zip(stems, bursts, strict=True))
        )
    given = {name: _per_detector(name, pairs) for name, pairs in flags.DETECTORS.given(values).items()}
    offsets, errors = given.pop("offsets", None), given.pop("offset_errors", None)
    burst = burst.with_noise(dead_time=given.pop("dead_time", None)).cut(emin=values["emin"], emax=values["emax"])
    burst = (burst.with_energy_weights() if values["energy_weights"] else burst).with_noise(**given)
    return _aligned(burst, values, offsets, errors)


def _dated(bursts: list["Burst"], stems: list[str], references: tuple[tuple[str | None, str], ...]) -> list["Burst"]:
    given = dict(references)
    if len(given) < len(references) or given.keys() - {None, *stems}:
        raise InputError(f"--reference takes one instant for all, or one for each of some of {stems}")
    if given and len(bursts) == 1:
        return [bursts[0].with_reference(given.get(stems[0]) or given[None])]
    if None in given and all(burst.reference or stem in given for burst, stem in zip(bursts, stems, strict=True)):
        raise InputError("--reference without a name is for undated files, and there is none")
    chosen = (
        given.get(stem, None if burst.reference else given.get(None)) for burst, stem in zip(bursts, stems, strict=True)
    )
    return [burst.with_reference(own) if own else burst for burst, own in zip(bursts, chosen, strict=True)]


def _aligned(burst: "Burst", values: dict[str, Any], offsets: Any, errors: Any) -> "Burst":
    if values["direction"]:
        names = [detector.name for detector in burst.detectors]
        sites = _per_detector("site", values["site"]) if values["site"] else {}
        if not isinstance(sites, dict):
            if len(values["site"]) != len(names):
                raise InputError(f"--site must be given for each of {names}, or by name")
            sites = {name: site for name, (_, site) in zip(names, values["site"], strict=True)}
        return burst.with_direction(
            *values["direction"],
            error=values["direction_error"] or 0.0,
            sites={name: _position(site) for name, site in sites.items()},
            offsets=0.0 if offsets is None else offsets,
            offset_errors=errors,
        )
    if values["site"] or values["direction_error"] is not None:
        raise InputError("--site and --direction-error need --direction")
    if offsets is None and errors is not None:
        raise InputError("--offset-errors needs --offsets or --direction")
    return burst if offsets is None else burst.with_offsets(offsets, errors=errors)


def _position(site: str) -> str | list[float]:
    try:
        return [float(number) for number in site.split(",")]
    except ValueError:
        return site


def _per_detector(flag: str, pairs: tuple[tuple[str | None, Any], ...]) -> Any:
    names, numbers = zip(*pairs, strict=True)
    if not any(names):
        return numbers[0] if len(numbers) == 1 else list(numbers)
    if not all(names) or len(set(names)) < len(names):
        raise InputError(f"--{flag.replace('_', '-')} must name each detector once, or name none")
    return dict(pairs)


def search_options_from(values: dict[str, Any]) -> dict[str, Any]:
    options, track = flags.SEARCH.given(values), flags.TRACK.given(values)
    if not track:
        return options
    if "track" not in track:
        raise InputError("--error-hz and --multiple are for the table that --track names")
    if "spin" in options:
        raise InputError("give --spin or --track, not both")
    multiples = {"multiples": track["multiple"]} if "multiple" in track else {}
    return options | {"spin": pj.KnownTrack.read(track["track"], error_hz=values["error_hz"], **multiples)}


def source_from(values: dict[str, Any], M: float) -> "Source":
    fields = flags.SOURCE.given(values)
    for one, other in (("star", "period"), ("alpha", "light_curve")):
        if one in fields and other in fields:
            raise InputError(f"give --{one} or --{other.replace('_', '-')}, not both")
    span, reading = fields.pop("span", None), flags.CURVE.given(values)
    if reading and "light_curve" not in fields:
        raise InputError(f"--{next(iter(reading)).replace('_', '-')} is for the file that --light-curve names")
    if "light_curve" in fields:
        curve = fields["light_curve"] = pj.read_light_curve(fields["light_curve"], **reading)
        span = span or (float(curve.times[0]), float(curve.times[-1]))
    elif "alpha" in fields:
        fields["light_curve"] = pj.PowerLaw(fields.pop("alpha"))
    if span:
        fields |= {"start": span[0], "stop": span[1]}
    period = fields.pop("period", None)
    source = pj.Source.preset(fields.pop("star", "magnetar-200ms"), **fields)
    return source.replace(M=M, spin=source.spin if period is None else pj.ConstantSpin.from_period(period))


def sites_from(values: dict[str, Any]) -> "list[Site] | None":
    """Built-in detectors. A single one may have any of its figures replaced; or with --events, be the user's own."""
    from pnsjax.model.sites import builtin_site, site_of

    names, fields = values["detector"], flags.SITE.given(values)
    flag = f"--{next(iter(fields), '').replace('_', '-')}"
    own = [name for name in names if not builtin_site(name)] if names else ["detector"]
    if "events" in fields and len(own) == 1:
        return [site_of(name) if name not in own else pj.Site(name=name, **fields) for name in names or own]
    if fields and len(names) != 1:
        raise InputError(f"{flag} needs one --detector, or --events for the one of your own in a network")
    return [dataclasses.replace(site_of(name), **fields) for name in names] or None


def galaxy_from(path: str | None) -> Any:
    """A text table of one column or two."""
    from pnsjax.data.readers.opening import opened
    from pnsjax.data.readers.options import Options
    from pnsjax.data.readers.table import TextTable

    if path is None:
        return None
    with opened(path) as file:
        table = TextTable(file, Options())
        columns = list(table.load(dict.fromkeys(range(len(table.names)), "number")).values())
    return columns[0] if len(columns) == 1 else np.array(columns)
