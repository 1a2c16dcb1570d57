"""The commands."""

import dataclasses
import math
import shlex
from pathlib import Path
from typing import Any

import click

import pnsjax as pj
from pnsjax.base.errors import InputError
from pnsjax.base.progress import notes
from pnsjax.cli import flags, outputs
from pnsjax.cli.inputs import burst_from, galaxy_from, search_options_from, sites_from, source_from
from pnsjax.cli.runtime import start_jax

_FILES = click.argument("files", nargs=-1, required=True, metavar="FILE...")
_OUT = click.option("--out", metavar="DIR", help="Save the run, with report.html, in this folder.")
_PLOT = click.option("--plot", metavar="FILE", help="Draw the summary figure into this .png, .pdf or .svg.")


class _Commands(click.Group):
    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        context.meta["command"] = shlex.join(["pnsjax", *arguments])
        return super().parse_args(context, arguments)

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except InputError as error:
            raise InputError(outputs.with_flags(str(error), self.commands[str(context.invoked_subcommand)])) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(pj.__version__, prog_name="pnsjax")
def pnsjax() -> None:
    """Find a newborn neutron star's rotation and spindown in the arrival times of supernova neutrinos."""


@pnsjax.command()
@_FILES
@flags.READING
@flags.ENERGIES
@flags.DETECTORS
@flags.SKY
@click.option("--json", is_flag=True, help="Print one JSON object on stdout.")
def info(files: tuple[str, ...], **values: Any) -> None:
    """Show how a file is read: its format, time column, unit, events and gaps."""
    outputs.show(burst_from(files, values), values["json"])


@pnsjax.command()
@_FILES
@flags.SEARCH
@flags.TRACK
@flags.FAR
@flags.TRIALS
@flags.READING
@flags.ENERGIES
@flags.DETECTORS
@flags.SKY
@_OUT
@_PLOT
@flags.OUTPUT
@flags.CLUSTER
def search(files: tuple[str, ...], **values: Any) -> None:
    """Search for a rotation, and give its false alarm rate."""
    _run(files, values, {"fit": False})


@pnsjax.command()
@_FILES
@flags.SEARCH
@flags.TRACK
@flags.FAR
@flags.TRIALS
@flags.FIT
@flags.READING
@flags.ENERGIES
@flags.DETECTORS
@flags.SKY
@_OUT
@_PLOT
@flags.OUTPUT
@flags.CLUSTER
def analyze(files: tuple[str, ...], **values: Any) -> None:
    """Search, give the false alarm rate, and fit. Several files are several detectors."""
    _run(files, values, flags.FIT.given(values))


def _run(files: tuple[str, ...], values: dict[str, Any], fit_options: dict[str, Any]) -> None:
    picture = values["plot"] and outputs.new_picture(values["plot"], values["overwrite"])
    burst, options = burst_from(files, values), search_options_from(values)
    prints = start_jax(values["distributed"])
    _check_out(values)
    with notes(prints):
        result = pj.analyze(burst, **options, **flags.FAR.given(values), **flags.TRIALS.given(values), **fit_options)
    if prints:
        outputs.show(result, values["json"])
        _keep(result, values, picture)


def _check_out(values: dict[str, Any]) -> None:
    from pnsjax.store import check_destination

    if values["out"]:
        check_destination(Path(values["out"]), values["overwrite"])


def _keep(result: Any, values: dict[str, Any], picture: Path | None, **drawing: Any) -> None:
    if values["out"]:
        result = dataclasses.replace(result, command=click.get_current_context().meta["command"])
        result.save(values["out"], overwrite=values["overwrite"])
        outputs.note(f"saved the run; open {Path(values['out']) / 'report.html'}")
    if picture:
        outputs.write_picture(result, picture, **drawing)


@pnsjax.command()
@flags.TRIALS
@_OUT
@click.option("--plot", metavar="FILE", help="The figure. Default: pnsjax-demo.png, which each demo replaces.")
@flags.OUTPUT
def demo(**values: Any) -> None:
    """Simulate a magnetar that spins down, analyse it, and compare with the truth."""
    picture = outputs.new_picture(values["plot"] or "pnsjax-demo.png", values["overwrite"] or not values["plot"])
    start_jax()
    _check_out(values)
    source, trials = pj.Source.preset("magnetar-200ms", M=0.07), flags.TRIALS.given(values)
    outputs.note("Analysing 50,000 simulated neutrinos from a 200 ms magnetar with two hot spots.")
    with notes(True):
        result = pj.analyze(pj.simulate(source, n=50_000, seed=trials.get("seed", 0)), spots=2, **trials)
    spin, curve = source.spin, source.light_curve
    assert isinstance(spin, pj.ExponentialSpin) and isinstance(curve, pj.PowerLaw) and result.fit
    omega1, omega2 = 2 * spin.omega1, 2 * spin.omega2
    truth = {"omega1": omega1, "omega2": omega2, "f3": spin.f3, "frequency_hz": (omega1 + omega2) / math.tau}
    truth |= {"M": source.M, "alpha": curve.alpha}
    outputs.show(result, values["json"], truth=truth)
    if not values["json"]:
        click.echo(f"\n  {'':<14}{'truth':<9}fit, with its 90% interval")
        for name, value in truth.items():
            click.echo(f"  {name:<14}{value:<9.4g}{result.fit.posterior.get(name, '')}")
    _keep(result, values, picture, truth=source)


@pnsjax.command()
@click.argument("file", required=False)
@flags.SOURCE
@flags.CURVE
@click.option("--M", "M", default=0.07, show_default=True, help="The fraction of events from the spots.")
@click.option("--n", type=float, metavar="N", help="Events from the star. Default: 50000, without a detector.")
@click.option("--detector", metavar="NAME", multiple=True, help="One built-in detector, in place of --n.")
@click.option("--distance", type=float, metavar="KPC", help="The star's distance, with --detector. Default: 10.")
@click.option("--background", type=float, metavar="HZ", help="Background rate [Hz]. Default: the detector's, or 0.")
@click.option("--bin-width", type=float, metavar="S", help="Write counts in bins of this width [s].")
@click.option("--dispersion", type=float, help="Variance/mean of binned counts. Default: the detector's, or 1.")
@click.option("--energies", is_flag=True, help="Draw each event's energy too, from a pinched spectrum.")
@click.option("--seed", default=0, show_default=True, help="The random seed.")
@click.option("--out", metavar="FILE", help="Another way to give FILE.")
@flags.OUTPUT
def simulate(file: str | None, **values: Any) -> None:
    """Write a simulated burst as a CSV table, into FILE or on stdout."""
    if (file and values["out"]) or (values["json"] and not (file or values["out"])):
        raise InputError("name one file for the table")
    path = outputs.new_file(file or values["out"], values["overwrite"]) if file or values["out"] else None
    if len(values["detector"]) > 1:
        raise InputError("a table holds one detector; simulate each into a file of its own, with the same seed")
    keywords = {name: values[name] for name in ("n", "distance", "seed", "background", "bin_width", "dispersion")}
    if values["detector"]:
        keywords["detector"] = values["detector"][0]
    elif keywords["n"] is None:
        keywords["n"] = 50_000
    source = source_from(values, values["M"])
    burst = pj.simulate(source.replace(spectrum=pj.Spectrum.pinched()) if values["energies"] else source, **keywords)
    if values["energies"] and burst.binned:
        raise InputError("binned counts have no energies; give --energies or --bin-width, not both")
    outputs.write_table(burst, path)
    if path:
        outputs.show(burst, values["json"])


@pnsjax.command()
@flags.SOURCE
@flags.CURVE
@click.option("--n", type=float, metavar="N", help="Events from the star. Default: 50000, without a detector.")
@flags.NETWORK
@flags.SITE
@flags.FORECAST
@click.option(
    "--M",
    "M",
    type=float,
    multiple=True,
    help="A fraction of events from the spots; repeat for each. A single one, with --detector, gives the reach. "
    "Default: eight values.",
)
@click.option("--far", default=0.02, show_default=True, help="The false alarm rate that counts as a detection.")
@click.option("--trials", default=200, show_default=True, help="Simulated bursts at each M.")
@flags.TRIALS
@flags.SEARCH
@flags.TRACK
@_PLOT
@flags.OUTPUT
@flags.CLUSTER
def sensitivity(**values: Any) -> None:
    """Forecast the smallest M that is detected, the reach, the share of the Galaxy and the precision."""
    picture = values["plot"] and outputs.new_picture(values["plot"], values["overwrite"])
    table = values["latex"] and outputs.new_file(values["latex"], values["overwrite"])
    prints = start_jax(values["distributed"])
    keywords = {name: values[name] for name in ("n", "distance", "far", "trials", "energy_weights")}
    keywords |= {"detector": sites_from(values), "aligned": not values["unaligned"], "M": values["M"] or None}
    keywords |= {"galaxy": galaxy_from(values["galaxy"]), "precision_at": values["precision_at"] or None}
    if keywords["n"] is None and keywords["detector"] is None:
        keywords["n"] = 50_000
    options = flags.TRIALS.given(values) | search_options_from(values)
    source = source_from(values, 0.0).replace(spectrum=pj.Spectrum.pinched() if values["energy_weights"] else None)
    with notes(prints):
        result = pj.sensitivity(source, **keywords, **options)
    if prints:
        outputs.show(result, values["json"])
        if picture:
            outputs.write_picture(result, picture)
        if table:
            outputs.write_text(result.to_latex(), table)


@pnsjax.command()
@click.option("--json", is_flag=True, help="Print one JSON object on stdout.")
@flags.CLUSTER
def devices(**values: Any) -> int:
    """List the devices, and check the kernels on them against float64. Exits 1 if they disagree."""
    prints = start_jax(values["distributed"])
    result = pj.check_devices()
    if prints:
        outputs.show(result, values["json"])
    return 0 if result.passed else 1
