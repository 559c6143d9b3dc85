"""`velsweep explore`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from explorer.cli import dask_options as options
from explorer.cli import raw_files
from explorer.cli.common import JsonOption, show_json
from explorer.cli.queries import show_frame
from explorer.terminal import show

if TYPE_CHECKING:
    from explorer.exploration import Exploration


def show_exploration(result: "Exploration") -> None:
    """Print the model and what it rests on."""
    from explorer.exploration import NODE_CAPTION, headline, node_cells

    show()
    show_frame(node_cells(result))
    show(f"{NODE_CAPTION}\n")
    show("\n".join(headline(result)))


def as_json_object(result: "Exploration") -> dict[str, Any]:
    """The result under the keys of `--json`."""
    names = (
        "model.csv",
        "delays.csv",
        "hypocentres.csv",
        "report.html",
        "sweep.toml",
        "sweep.zarr",
    )
    return {
        "folder": result.folder,
        "files": [result.folder / name for name in names],
        "model": result.model.to_frame(),
        "earth": result.catalogue.study.settings.volume.earth,
        "parameters": result.parameters,
        "velocities": result.velocities,
        "delays": result.catalogue.delays,
        "catalogue": result.catalogue.summary(),
        "mean_depth_sd_km": result.mean_depth_sd_km,
        "basins": result.basins.drop(columns="model"),
        "shapes": result.shapes.drop(columns="model"),
        "sweeps": result.sweeps,
        "suspects": result.suspects,
        "warnings": result.warnings,
    }


def explore(
    picks: raw_files.PicksArgument,
    stations: raw_files.StationsArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the study.")
    ],
    minutes: Annotated[
        float, typer.Option(metavar="N", help="How long the study may take on two cores.")
    ] = 3.0,
    reference: raw_files.ReferenceOption = None,
    assignments: raw_files.SetOption = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    scheduler_file: options.SchedulerFileOption = None,
    cluster: options.ClusterOption = None,
    tls_ca_file: options.TlsCaFileOption = None,
    tls_cert: options.TlsCertOption = None,
    tls_key: options.TlsKeyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find a model and station delays from picks alone, relocate every event, and report.

    No starting model and no ranges are needed. Ctrl-C is safe: the same command carries on.
    """
    from explorer import api

    with options.resumable("What is done is kept"), raw_files.hints_for("explore", stations):
        result = api.explore(
            picks,
            stations,
            output,
            minutes=minutes,
            reference=reference,
            settings=raw_files.parse_settings(assignments),
            workers=workers,
            scheduler=scheduler,
            scheduler_file=scheduler_file,
            cluster=cluster,
            tls_ca_file=tls_ca_file,
            tls_cert=tls_cert,
            tls_key=tls_key,
        )
    if as_json:
        show_json(as_json_object(result))
        return
    show_exploration(result)
    show(f"\nWrote model.csv, delays.csv and hypocentres.csv to {output}.")
    show(f"Open {output / 'report.html'} in a browser.")
