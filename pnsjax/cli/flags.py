"""Groups of flags. Each carries the name of its Python keyword; one that is not given is left out of the call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, get_args

import click

from pnsjax.base import choices


@dataclass(frozen=True)
class Flags:
    """A decorator that adds flags to a command."""

    options: dict[str, dict[str, Any]]

    def __call__(self, command: Callable[..., Any]) -> Callable[..., Any]:
        for name, settings in reversed(self.options.items()):
            command = click.option(f"--{name.replace('_', '-')}", name, **settings)(command)
        return command

    def given(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: values[name] for name in self.options if values[name] is not None and values[name] != ()}


def _flag(kind: Any, text: str, metavar: str | None = None, **more: Any) -> dict[str, Any]:
    """`kind` is a type, a function that parses the text, or a `Literal` of choices."""
    return {"type": click.Choice(get_args(kind)) if get_args(kind) else kind, "help": text, "metavar": metavar, **more}


def _whole_or_word(text: str) -> int | str:
    return int(text) if text.isascii() and text.isdigit() else text


def _named_number(text: str) -> tuple[str | None, float]:
    name, _, number = text.rpartition("=")
    return name or None, float(number)


def _named_text(text: str) -> tuple[str | None, str]:
    name, _, value = text.rpartition("=")
    return name or None, value


def _range(text: str) -> dict[str, Any]:
    return _flag(float, text, "LOW HIGH", nargs=2)


READING = Flags(
    {
        "format": _flag(choices.FileFormat, "Default: from the content."),
        "column": _flag(str, "The time column, by name or by number from 1; or two, as in sec+nsec.", "NAME"),
        "unit": _flag(str, "s, ms, us, ns, min, h, d, mjd, jd, or a tick (20ns). Default: the file's, or s.", "UNIT"),
        "scale": _flag(choices.TimeScale, "The time scale of the dates. Default: the file's, or utc."),
        "detector": _flag(str, "Take one detector of a table that has several.", "NAME"),
        "counts": _flag(str, "The column of binned counts, or 'none' for events.", "NAME"),
        "weights": _flag(str, "The column of event weights, or 'none'.", "NAME"),
        "energy": _flag(str, "The column of event energies, or 'none'.", "NAME"),
        "energy_unit": _flag(choices.EnergyUnit, "Default: from the file, or MeV."),
        "exposure": _flag(str, "The column of the bins' live time or live fraction, or 'none'.", "NAME"),
        "bin_time": _flag(choices.BinTime, "Which point of its bin a time is. Default: start."),
        "gti": _flag(int, "FITS good-time extension, from 1; 0 for none. Default: their overlap.", "N"),
        "decimal": _flag(choices.DecimalMark, "The decimal mark. Default: from the content."),
        "date_order": _flag(choices.DateOrder, "Of dates such as 05/06/2031, if none of them tells."),
        "encoding": _flag(str, "The text encoding. Default: from the content.", "NAME"),
    }
)
ENERGIES = Flags(
    {
        "emin": _flag(float, "Keep the events of this energy and above [MeV].", "MEV"),
        "emax": _flag(float, "Keep the events below this energy [MeV].", "MEV"),
        "energy_weights": {"is_flag": True, "help": "Weight events by their energy, as suits a warm spot."},
    }
)
DETECTORS = Flags(
    {
        name: _flag(
            _named_number, f"{text} Repeat for each detector, in order or by name.", f"[NAME=]{unit}", multiple=True
        )
        for name, unit, text in (
            ("background", "HZ", "Steady rate. Default: from the file, or measured before the burst."),
            ("dispersion", "RATIO", "Variance/mean of binned counts. Default: measured."),
            ("dead_time", "S", "After each event. Default: from the shortest gaps."),
            ("offsets", "S", "How much later a clock reads; aligned detectors add coherently."),
            ("offset_errors", "S", "The standard error of that, which the fit marginalises."),
        )
    }
)
SKY = Flags(
    {
        "direction": _flag(float, "Of the supernova [deg, ICRS]; it aligns known, dated detectors.", "RA DEC", nargs=2),
        "direction_error": _flag(float, "Its standard error along each axis [deg].", "DEG"),
        "site": _flag(
            _named_text,
            "A detector's known name, or LON,LAT,HEIGHT. Default: its file's name.",
            "[NAME=]SITE",
            multiple=True,
        ),
        "reference": _flag(
            _named_text,
            "The UTC instant of 0 s, for all undated files or for one by name.",
            "[NAME=]UTC",
            multiple=True,
        ),
    }
)
SEARCH = Flags(
    {
        "spin": _flag(choices.Spin, "Default: any; both with --statistic paper."),
        "statistic": _flag(choices.Statistic, "Default: score."),
        "trend": _flag(choices.TrendName, "Default: auto, which measures the light curve's shape and flicker."),
        "harmonics": _flag(_whole_or_word, "How many to sum, 1 to 8, or auto. Default: 1.", "N"),
        "start": _flag(float, "Force the window's start [s].", "S"),
        "stop": _flag(float, "Force the window's end [s].", "S"),
        "fmin": _flag(float, "Of a constant spin or a free track [Hz]. Default: 1.", "HZ"),
        "fmax": _flag(float, "Of a constant spin or a free track [Hz]. Default: 2500 and 500.", "HZ"),
        "omega1": _range("Spindown search range [rad/s]. Default: 3.14 to 314."),
        "omega2": _range("Spindown search range [rad/s]. Default: 6.28 to 314; negative for spinup."),
        "f3": _range("Spindown search range [1/s]. Default: -0.1 to 2."),
        "origin": _flag(float, "Zero of the power law [s]. Default: 0 if plausible, else fitted.", "S"),
        "bins": _flag(int, "Time bins. Default: from the top frequency.", "N"),
        "detrend": _flag(_whole_or_word, "With --statistic paper: powerlaw, or an order from 2 to 5.", "KIND"),
        "lost_time": _flag(choices.LostTime, "Dropouts, periodic losses and pulsers in the data. Default: remove."),
    }
)
TRACK = Flags(
    {
        "track": _flag(str, "Search along this table of time, frequency [Hz] and error [Hz].", "FILE"),
        "error_hz": _flag(float, "The track's error, if its table has none [Hz].", "HZ"),
        "multiple": _flag(float, "Of the track's frequency; repeat for each. Default: 0.5 and 1.", "X", multiple=True),
    }
)
TRIALS = Flags(
    {
        "nulls": _flag(int, "Null simulations. Default: as many as are needed, up to 1000.", "N"),
        "seed": _flag(int, "Default: 0.", "N"),
        "memory_mb": _flag(float, "Working memory for each device [MB]. Default: 512.", "MB"),
    }
)
FAR = Flags(
    {
        "method": _flag(choices.Method, "For the FAR. Default: simulate."),
        "checkpoint": _flag(str, "Keep finished nulls here, to resume or extend the run.", "FILE"),
    }
)
FIT = Flags(
    {
        "profile": _flag(choices.FitProfile, "Default: sinusoid. With spots, it fits their angles and the true spin."),
        "spots": _flag(int, "Identical spots, for the periods quoted. Default: 1.", "N"),
        "chains": _flag(int, "Default: 4.", "N"),
        "draws": _flag(int, "For each chain. Default: 1000.", "N"),
    }
)
SOURCE = Flags(
    {
        "star": _flag(choices.StarName, "One of the paper's stars. Default: magnetar-200ms."),
        "period": _flag(float, "A constant spin period [s], in place of a star.", "S"),
        "profile": _flag(choices.ProfileName, "Default: sin2."),
        "phase": _flag(float, "Rotation phase at the start [rad]. Default: 0.", "RAD"),
        "alpha": _flag(float, "The rate falls as t^-alpha. Default: 0.56.", "X"),
        "light_curve": _flag(str, "A table of time and rate, or a supernova model, in place of the power law.", "FILE"),
        "span": _range("Seconds after bounce. Default: 0.1 to 3, or all of a light curve."),
    }
)
CURVE = Flags(
    {
        "column": _flag(str, "The light curve's time column, by name or by number from 1.", "NAME"),
        "rate": _flag(str, "Its column of rates, taken as it is.", "NAME"),
        **{name: READING.options[name] for name in ("unit", "decimal", "date_order", "encoding")},
    }
)
NETWORK = Flags(
    {
        "detector": _flag(
            str,
            "super-k, hyper-k, juno, dune, icecube or km3net; repeat it for a network. With --events, your own.",
            "NAME",
            multiple=True,
        ),
        "distance": _flag(float, "With --detector [kpc]. Default: 10.", "KPC"),
    }
)
FORECAST = Flags(
    {
        "unaligned": {"is_flag": True, "help": "The network's clock offsets are unknown."},
        "energy_weights": {"is_flag": True, "help": "Weight events by energies from a pinched spectrum."},
        "galaxy": _flag(str, "Distances [kpc]: a sample, or two columns with the share within each.", "FILE"),
        "precision_at": _flag(float, "A distance; repeat for each. Default: 2, 5 and 10.", "KPC", multiple=True),
        "latex": _flag(str, "Write the tables for a paper into this file.", "FILE"),
    }
)
SITE = Flags(
    {
        "events": _flag(float, "Defines a detector: its events from a whole burst at 10 kpc.", "N"),
        "background": _flag(float, "Its steady rate [Hz].", "HZ"),
        "bin_width": _flag(float, "Its bins [s], if it records counts.", "S"),
        "dispersion": _flag(float, "Variance/mean of those counts.", "RATIO"),
    }
)
OUTPUT = Flags(
    {
        "json": {"is_flag": True, "help": "Print one JSON object, and nothing else, on stdout."},
        "overwrite": {"is_flag": True, "help": "Let the output replace an earlier one."},
    }
)
CLUSTER = Flags({"distributed": {"is_flag": True, "help": "Share the work among the tasks of a Slurm or MPI job."}})
