"""The `velsweep` command.

Command NAME is the function NAME of `explorer.cli.NAME`. Only the chosen command's module is
imported, and it imports what is heavy inside that function, so that help is immediate.
"""

import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import Annotated

import typer

from explorer import __version__
from explorer.cli.common import json_alone, show_warnings
from explorer.errors import InputError, VelsweepError
from explorer.terminal import say

COMMANDS = {
    "explore": "From picks and stations to a model, its catalogue and a report.",
    "demo": "Explore a synthetic example and show the result beside the truth.",
    "init": "Write a settings file fitted to your picks and stations.",
    "check": "Show what was read, and estimate a sweep's time and disk space.",
    "run": "Try every model; carry on if the store is unfinished.",
    "resume": "Carry on a sweep from its store alone.",
    "status": "Show a sweep's progress and its best model so far.",
    "best": "List the best models.",
    "equivalent": "Describe the models that fit as well as the best.",
    "surface": "Describe the misfit along each parameter, and its minima.",
    "report": "Write the study as one self-contained page.",
    "export": "Write a model for another program.",
    "locate": "Locate a catalogue in one model.",
    "compare": "Compare two models on one catalogue.",
    "refine": "Improve the best model off the grid.",
    "jackknife": "Estimate errors by leaving out one station at a time.",
    "sample": "Draw many models that fit, for error bands.",
    "tomography": "Find a 3-D model, starting from the 1-D result.",
    "appraise": "Find what the picks of a 3-D model resolve.",
    "wadati": "Estimate Vp/Vs from the picks alone.",
    "synth": "Write synthetic picks for your network in a known model.",
    "cluster": "Print profiles and scripts for batch systems.",
}

_INTERRUPTED = 130
_PIPE_CLOSED = 141


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"velsweep {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find 1-D Vp and Vp/Vs models for local earthquakes by trying every model on a grid.

    Start with `velsweep explore PICKS STATIONS --output DIR`, or with `velsweep demo`.
    """


def _build_app(arguments: Sequence[str]) -> typer.Typer:
    """The application, in which all commands but the chosen one are mere entries in the help."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    chosen = next((word for word in arguments if not word.startswith("-")), None)
    for name, summary in COMMANDS.items():
        if name == chosen:
            app.command(name)(getattr(import_module(f"explorer.cli.{name}"), name))
        else:
            app.command(name, short_help=summary)(lambda: None)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    is_whole_process = arguments is None
    arguments = [str(word) for word in (sys.argv[1:] if arguments is None else arguments)]
    arguments = arguments or ["--help"]
    as_json = "--json" in arguments and not {"-h", "--help"} & set(arguments)
    try:
        with show_warnings(), json_alone(is_whole_process) if as_json else nullcontext():
            _build_app(arguments)(arguments, prog_name="velsweep")
    except SystemExit as stop:
        return int(stop.code or 0)
    except VelsweepError as error:
        say(f"Error: {error}")
        return error.exit_status
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes standard output once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except OSError as error:
        if error.filename is None:
            raise
        say(f"Error: {error.filename}: {error.strerror}.")
        return InputError.exit_status
    return 0
