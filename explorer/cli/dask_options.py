"""The options that say where work goes, and how it ends on the command line."""

import gc
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from explorer.cli.common import show_json
from explorer.terminal import say, show

WorkersOption = Annotated[
    int | None,
    typer.Option(metavar="N", help="Workers on this machine.", show_default="one per core"),
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Join a running Dask scheduler.")
]
SchedulerFileOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Join the scheduler that wrote this file.")
]
ClusterOption = Annotated[
    Path | None,
    typer.Option(
        metavar="PROFILE", help="Start workers in a batch system; see `velsweep cluster`."
    ),
]
TlsCaFileOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The scheduler's certificate authority (PEM).")
]
TlsCertOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Your certificate for the scheduler (PEM).")
]
TlsKeyOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="That certificate's private key (PEM).")
]
DryRunOption = Annotated[
    bool, typer.Option("--dry-run", help="Show the job script of --cluster, and start nothing.")
]


@contextmanager
def resumable(kept: str) -> Iterator[None]:
    """End a command on a signal, and say what is `kept` for the next call."""
    from explorer.parallel import Stopped, stop_on_signals

    try:
        with stop_on_signals():
            yield
    except Stopped as stop:
        say(f"Stopped by {stop}. {kept}: the same command carries on.")
        raise typer.Exit(stop.exit_status) from None


def _how_to_carry_on(store: Path, options: dict[str, Any]) -> str:
    from explorer.store import find_store

    if not (find_store(store) / "zarr.json").exists():
        return "Nothing was written yet; run the same `velsweep run` command to start again."
    words = ["velsweep", "resume", str(store)]
    for name, value in options.items():
        if value is not None:
            words += ["--" + name.replace("_", "-"), str(value)]
    return f"Finished blocks are kept. To carry on:\n  {shlex.join(words)}"


def sweep_and_report(
    store: Path, config: Path | None, dry_run: bool, as_json: bool, **options: Any
) -> None:
    """The body of `run` and `resume`."""
    from explorer.errors import InputError
    from explorer.parallel import Stopped, stop_on_signals

    if dry_run:
        if options["cluster"] is None:
            raise InputError("--dry-run shows a job script, so it needs --cluster PROFILE.")
        from explorer.parallel import describe_job, load_profile

        text = describe_job(load_profile(options["cluster"]))
        if as_json:
            show_json({"job": text})
        else:
            show(text)
        return
    # Collecting garbage among the thousands of modules to be imported would delay the start.
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        with stop_on_signals():
            from explorer.sweep import sweep_into

            sweep_into(store, config, None, True, **options)
    except Stopped as stop:
        say(f"Stopped by {stop}. {_how_to_carry_on(store, options)}")
        raise typer.Exit(stop.exit_status) from None
    finally:
        gc.set_threshold(*thresholds)

    from explorer.cli.status import status

    status(store, as_json=as_json)
