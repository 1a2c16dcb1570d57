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
        "format": _flag(choices.FileFormat, "The file's format. Default: from the content."),
        "column": _flag(str, "The time column, by name or by number from 1; or two, as in sec+nsec.", "NAME"),
        "unit": _flag(str, "s, ms, us, ns, min, h, d, mjd, jd, or a tick (20ns). Default: the file's, or s.", "UNIT"),
        "scale": _flag(choices.TimeScale, "The time scale of the dates. Default: the file's, or utc."),
        "detector": _flag(str, "Take one detector of a table that has several.", "NAME"),
        "counts": _flag(str, "The column of binned counts, or 'none' for events.", "NAME"),
        "weights": _flag(str, "The column of event weights, or 'none'.", "NAME"),
        "energy": _flag(str, "The column of event energies, or 'none'.", "NAME"),
        "energy_unit": _flag(choices.EnergyUnit, "The unit of the energies. Default: from the file, or MeV."),
        "exposure": _flag(str, "The column of the bins' live time or live fraction, or 'none'.", "NAME"),
        "bin_time": _flag(choices.BinTime, "Which point of its bin each listed time marks. Default: start."),
        "gti": _flag(int, "FITS good-time extension, from 1; 0 for none. Default: their overlap.", "N"),
        "decimal": _flag(choices.DecimalMark, "The decimal mark. Default: from the content."),
        "date_order": _flag(choices.DateOrder, "Whether the day or the month comes first in 05/06/2031."),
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
            ("background", "HZ", "The steady background rate. Default: from the file, or measured before the burst."),
            ("dispersion", "RATIO", "Variance/mean of binned counts. Default: measured."),
            ("dead_time", "S", "The dead time after each event. Default: from the shortest gaps."),
            ("offsets", "S", "How much later a detector's clock reads. Known offsets let signals add in phase."),
            ("offset_errors", "S", "The standard error of an offset, over which the fit marginalises."),
        )
    }
)
SKY = Flags(
    {
        "direction": _flag(
            float,
            "The supernova's direction [deg, ICRS]. It gives the offsets of detectors with known sites and UTC times.",
            "RA DEC",
            nargs=2,
        ),
        "direction_error": _flag(float, "The direction's standard error along each axis [deg].", "DEG"),
        "site": _flag(
            _named_text,
            "Where a detector is: a known name such as juno, or LON,LAT,HEIGHT. Default: its file's name.",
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
        "spin": _flag(
            choices.Spin,
            "The kind of frequency track. 'both' is constant and spindown, and 'any' is all four. "
            "Default: any, or both with --statistic paper.",
        ),
        "statistic": _flag(choices.Statistic, "The score test, or the paper's Hann-windowed power. Default: score."),
        "trend": _flag(
            choices.TrendName, "The model of the light curve. Default: auto, which measures its shape and flicker."
        ),
        "harmonics": _flag(_whole_or_word, "The number of harmonics to sum: 1 to 8, or auto. Default: 1.", "N"),
        "start": _flag(float, "Force the window's start [s].", "S"),
        "stop": _flag(float, "Force the window's end [s].", "S"),
        "fmin": _flag(float, "The lowest frequency of a constant spin or a free track [Hz]. Default: 1.", "HZ"),
        "fmax": _flag(
            float, "The highest frequency [Hz]. Default: 2500 for a constant spin, 500 for a free track.", "HZ"
        ),
        "omega1": _range("Its range in the spindown law, omega1 + omega2*exp(-f3*t) [rad/s]. Default: 3.14 to 314."),
        "omega2": _range("Its range in that law [rad/s]. Default: 6.28 to 314; negative for spinup."),
        "f3": _range("Its range in that law [1/s]. Default: -0.1 to 2."),
        "origin": _flag(
            float, "The time from which the power law counts [s]. Default: 0 if plausible, else fitted.", "S"
        ),
        "bins": _flag(int, "The number of time bins. Default: from the highest frequency.", "N"),
        "detrend": _flag(
            _whole_or_word, "What --statistic paper subtracts: powerlaw, or a polynomial of order 2 to 5.", "KIND"
        ),
        "lost_time": _flag(
            choices.LostTime, "What to do with time that dropouts, periodic losses or pulsers spoil. Default: remove."
        ),
    }
)
TRACK = Flags(
    {
        "track": _flag(str, "Search along this table of time, frequency [Hz] and error [Hz].", "FILE"),
        "error_hz": _flag(float, "The track's error, if its table has none [Hz].", "HZ"),
        "multiple": _flag(
            float,
            "Search at this multiple of the track's frequency; repeat for each. Default: 0.5 and 1.",
            "X",
            multiple=True,
        ),
    }
)
TRIALS = Flags(
    {
        "nulls": _flag(int, "Simulated bursts without rotation. Default: as many as are needed, up to 1000.", "N"),
        "seed": _flag(int, "The random seed. Default: 0.", "N"),
        "memory_mb": _flag(float, "Working memory for each device [MB]. Default: 512.", "MB"),
    }
)
FAR = Flags(
    {
        "method": _flag(choices.Method, "How the false alarm rate is computed. Default: simulate."),
        "checkpoint": _flag(str, "Keep finished nulls here, to resume or extend the run.", "FILE"),
    }
)
FIT = Flags(
    {
        "profile": _flag(
            choices.FitProfile,
            "The pulse's shape. 'spots' fits the spots' angles and the true spin. Default: sinusoid.",
        ),
        "spots": _flag(int, "The number of identical spots that the quoted periods assume. Default: 1.", "N"),
        "chains": _flag(int, "The number of MCMC chains. Default: 4.", "N"),
        "draws": _flag(int, "Posterior draws in each chain. Default: 1000.", "N"),
    }
)
SOURCE = Flags(
    {
        "star": _flag(choices.StarName, "One of the paper's stars. Default: magnetar-200ms."),
        "period": _flag(float, "A constant spin period [s], in place of --star.", "S"),
        "profile": _flag(choices.ProfileName, "The pulse's shape. Default: sin2."),
        "phase": _flag(float, "Rotation phase at the start [rad]. Default: 0.", "RAD"),
        "alpha": _flag(float, "The rate falls as t^-alpha. Default: 0.56.", "X"),
        "light_curve": _flag(str, "A table of time and rate, or a supernova model, in place of the power law.", "FILE"),
        "span": _range("The times to simulate, in seconds after bounce. Default: 0.1 to 3, or all of a light curve."),
    }
)
CURVE = Flags(
    {
        "column": _flag(str, "The light curve's time column, by name or by number from 1.", "NAME"),
        "rate": _flag(str, "The light curve's column of rates, which is used without conversion.", "NAME"),
        **{name: READING.options[name] for name in ("unit", "decimal", "date_order", "encoding")},
    }
)
NETWORK = Flags(
    {
        "detector": _flag(
            str,
            "super-k, hyper-k, juno, dune, icecube or km3net; repeat it for a network. "
            "With --events, a name for your own.",
            "NAME",
            multiple=True,
        ),
        "distance": _flag(float, "The star's distance, with --detector. Default: 10.", "KPC"),
    }
)
FORECAST = Flags(
    {
        "unaligned": {"is_flag": True, "help": "Take the network's clock offsets as unknown."},
        "energy_weights": {"is_flag": True, "help": "Weight events by energies from a pinched spectrum."},
        "galaxy": _flag(
            str, "Distances of supernovae [kpc]: a sample, or two columns of distance and cumulative share.", "FILE"
        ),
        "precision_at": _flag(
            float,
            "Forecast the precision at this distance; repeat for each. Default: 2, 5 and 10.",
            "KPC",
            multiple=True,
        ),
        "latex": _flag(str, "Write the tables for a paper into this file.", "FILE"),
    }
)
SITE = Flags(
    {
        "events": _flag(float, "Defines a detector: its events from a whole burst at 10 kpc.", "N"),
        "background": _flag(float, "That detector's background rate [Hz].", "HZ"),
        "bin_width": _flag(float, "That detector's bin width [s], if it records counts.", "S"),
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
