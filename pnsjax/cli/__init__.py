"""The `pnsjax` command. Nothing here imports JAX until a command needs it, so `--help` is instant."""

import signal
import sys

import click

from pnsjax.base.errors import InputError
from pnsjax.base.result import printable
from pnsjax.cli import cluster
from pnsjax.cli.commands import pnsjax
from pnsjax.cli.runtime import Terminated, sigterm_raised


def main(arguments: list[str] | None = None) -> int:
    """Exit 0 on success, detection or not; 2 for bad input; 130 on Ctrl-C; 143 on SIGTERM."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # for terminals without ω and σ
    try:
        with sigterm_raised():
            return pnsjax.main(arguments, "pnsjax", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except (click.Abort, KeyboardInterrupt):
        return _stopped("interrupted", signal.SIGINT)
    except Terminated:
        return _stopped("terminated", signal.SIGTERM)
    except (InputError, click.ClickException, OSError) as error:
        message = error.format_message() if isinstance(error, click.ClickException) else str(error)
        click.echo(f"pnsjax: error: {printable(' '.join(message.splitlines()))}", err=True)
        return 2


def _stopped(how: str, number: int) -> int:
    click.echo(f"pnsjax: {how}", err=True)
    cluster.leave(128 + number)
    return 128 + number
