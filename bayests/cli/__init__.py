"""The ``bayests`` command."""

import functools
import os
import runpy
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from pathlib import Path
from typing import Annotated, NoReturn

import typer
from typer import Option

from bayests._version import __version__
from bayests.cli import analyses, calibrate, compiling, fits, many, stored
from bayests.cli.options import with_groups
from bayests.errors import BayestsWarning, InputError, WorkerError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    analyses.run,
    analyses.compare,
    many.many,
    fits.fit,
    fits.forecast,
    stored.update,
    stored.reproduce,
    calibrate.calibrate,
    compiling.compile,
):
    app.command()(with_groups(command))


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[bool, Option("--version", help="Show the version.")] = False,
    definitions: Annotated[
        list[Path] | None,
        Option(
            "--import",
            help="A Python file that defines your own models, to run first. Repeatable.",
            exists=True,
            dir_okay=False,
        ),
    ] = None,
) -> None:
    """Bayesian time series: fit, forecast and compare models."""
    if version or context.invoked_subcommand is None:
        print(f"bayests {__version__}" if version else context.get_help())
        raise typer.Exit
    for file in definitions or ():
        if file.suffix != ".py":
            raise InputError(f"--import takes a Python file, whose name ends in .py, not {file}.")
        runpy.run_path(str(file))


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command. Bad input ends in one line and the status 2; Ctrl-C in 130."""
    status = 2
    os.environ["MPLBACKEND"] = "agg"  # The figures go into files, so open no window.
    once = functools.cache(_say)  # The reader of a file and a fit may both see one fault.
    with warnings.catch_warnings(action="always", category=BayestsWarning):
        warnings.showwarning = lambda message, *_, **__: once("warning", str(message))
        try:
            status = app(arguments, prog_name="bayests", standalone_mode=False) or 0
        except InputError as error:
            _say("error", error)
        except typer.TyperException as error:
            _say("error", error.format_message())
        except (OSError, MemoryError, WorkerError, BrokenExecutor, CancelledError) as error:
            _say("error", error)
            status = 1
        except (typer.Abort, KeyboardInterrupt):
            status = 130
    if status == 130:
        _say("stopped", "interrupted; earlier results are as they were.")
    sys.exit(status)


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)
