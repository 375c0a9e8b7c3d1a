"""The `pumpwright` command: finds the commands, and turns errors into messages and exit codes."""

import logging
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from ...models.errors import HydraulicError, InputError
from .output import BAD_INPUT, complain

COMMANDS = (  # in the order of the help page; each is a module of `commands`
    *("init", "check", "plan", "simulate", "plant", "certificate", "schema"),
    *("run", "status", "report"),
    *("forecast", "calibrate", "aggregate", "dispatch", "design", "steps"),
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"pumpwright {version('pumpwright')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Run a water system's pumps at the least electricity cost, supply and safety first.

    To see what a system would save: pumpwright init MODEL.inp, then pumpwright simulate site.toml

    Exit status: 0 done; 2 bad input; 3 done, but limits could not all be kept.
    """


def build_app(only: str = "") -> typer.Typer:
    """With every command, or just the one named: the others would only slow its start."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    for name in [only] if only in COMMANDS else COMMANDS:
        command = import_module(f".commands.{name}", __package__).command
        app.command(name, short_help=(command.__doc__ or "").partition("\n\n")[0])(command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Always ends in SystemExit."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):  # an ID with an accent must not crash an ASCII terminal
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    logging.lastResort = _WarningHandler(logging.WARNING)
    try:
        build_app(arguments[0] if arguments else "")(arguments, prog_name="pumpwright")
    except InputError as error:
        complain(str(error))
    except HydraulicError as error:
        complain(f"EPANET cannot solve the model: {error}. Run it in EPANET to find the cause.")
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        complain(f"{where}{error.strerror or error}. Check the path and its permissions.")
    sys.exit(BAD_INPUT)


class _WarningHandler(logging.Handler):
    """For the commands that set up no log of their own."""

    def emit(self, record: logging.LogRecord) -> None:
        complain(record.getMessage(), record.levelname.lower())
