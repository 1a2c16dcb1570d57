"""From flags to bursts and sources."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pnsjax as pj
from pnsjax.base.errors import InputError
from pnsjax.cli import flags

if TYPE_CHECKING:
    from pnsjax.data.burst import Burst
    from pnsjax.model.sites import Site
    from pnsjax.model.source import Source


def burst_from(files: tuple[str, ...], values: dict[str, Any]) -> "Burst":
    bursts = [pj.read(file, **flags.READING.given(values)) for file in files]
    burst = bursts[0]
    if len(bursts) > 1:
        stems = [Path(file).name.split(".")[0] for file in files]
        named = all(len(b.detectors) > 1 or b.detectors[0].name != "detector" for b in bursts)
        burst = pj.Burst.combine(
            bursts if named or len(set(stems)) < len(stems) else dict(zip(stems, bursts, strict=True))
        )
    given = {name: _per_detector(name, pairs) for name, pairs in flags.DETECTORS.given(values).items()}
    offsets = given.pop("offsets", None)
    burst = burst.with_noise(dead_time=given.pop("dead_time", None)).cut(emin=values["emin"], emax=values["emax"])
    burst = (burst.with_energy_weights() if values["energy_weights"] else burst).with_noise(**given)
    return burst if offsets is None else burst.with_offsets(offsets)


def _per_detector(flag: str, pairs: tuple[tuple[str | None, float], ...]) -> Any:
    names, numbers = zip(*pairs, strict=True)
    if not any(names):
        return numbers[0] if len(numbers) == 1 else list(numbers)
    if not all(names) or len(set(names)) < len(names):
        raise InputError(f"--{flag.replace('_', '-')} must name each detector once, or name none")
    return dict(pairs)


def source_from(values: dict[str, Any], M: float) -> "Source":
    fields = flags.SOURCE.given(values)
    for one, other in (("star", "period"), ("alpha", "light_curve")):
        if one in fields and other in fields:
            raise InputError(f"give --{one} or --{other.replace('_', '-')}, not both")
    span, reading = fields.pop("span", None), flags.CURVE.given(values)
    if reading and "light_curve" not in fields:
        raise InputError(f"--{next(iter(reading))} is for the file that --light-curve names")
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


def site_from(values: dict[str, Any]) -> "Site | None":
    """A built-in detector, with any of its figures replaced; or with --events, one of the user's own."""
    from pnsjax.model.sites import builtin_site, site_of

    name, fields = values["detector"], flags.SITE.given(values)
    if "events" in fields and not builtin_site(name):
        return pj.Site(name=name or "detector", **fields)
    if name is None and fields:
        raise InputError(f"--{next(iter(fields)).replace('_', '-')} needs --detector or --events")
    return None if name is None else dataclasses.replace(site_of(name), **fields)
