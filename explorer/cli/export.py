"""`velsweep export`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from explorer.cli.common import JsonOption, show_json, show_table
from explorer.terminal import show
from explorer.wording import counted

if TYPE_CHECKING:
    from explorer.exporting import Export
    from workers.problem import EarthShape


def _show_export(result: "Export") -> None:
    layers = f", {counted(result.n_layers, 'layer')}" if result.n_layers else ""
    show(f"Wrote {', '.join(map(str, result.files))} ({result.format}{layers})")
    show(f"Model: {result.model}")
    if result.velocity_error:
        show(f"Error in velocity, from resampling: {result.velocity_error}")
    else:
        exact = "none; the format holds the model as it is"
        show(f"Travel-time error: {result.time_error or exact}")
    for note in result.notes:
        show(note)
    if result.renamed:
        show("\nThese stations' names did not fit. Rename them in your picks too:")
        show_table(["station", "exported as"], result.renamed.items(), left=2)


def export(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="STORE", help="A store; or a model file; or a settings file, with --model."
        ),
    ],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The model file; any others are written beside it.",
        ),
    ],
    format: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="csv, nonlinloc, velest, hypoinverse, hypodd or taup; for a 3-D model csv, "
            "nonlinloc, netcdf, vtk, simulps, tomodd or tomodd-sp. Default: by the ending of FILE "
            "(.csv, .in, .mod, .crh, .inp, .nd, .nc, .vtk).",
        ),
    ] = None,
    rank: Annotated[
        int | None, typer.Option(metavar="N", help="The N-th best model. Default: the best.")
    ] = None,
    index: Annotated[
        int | None, typer.Option(metavar="N", help="The model of this number in the grid.")
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="This model, such as refine's, for STORE's stations."),
    ] = None,
    delays: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="These station delays in place of the study's own."),
    ] = None,
    stations: Annotated[
        bool | None,
        typer.Option(
            "--stations/--no-stations",
            help="Write the stations too. Default: only if they have delays.",
            show_default=False,
        ),
    ] = None,
    max_layers: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Split gradients into N layers at most. Default: the program's limit."
        ),
    ] = None,
    datum_km: Annotated[
        float | None,
        typer.Option(
            metavar="KM",
            help="Elevation of the file's depth 0. Default: sea level, but for hypoinverse the "
            "stations' mean elevation.",
        ),
    ] = None,
    name_length: Annotated[
        int, typer.Option(metavar="N", help="Characters in a VELEST station name: 4 to 6.")
    ] = 4,
    earth: Annotated[
        str | None,
        typer.Option(
            metavar="SHAPE",
            help="flat or sphere: the Earth for which the model was found. Default: the study's.",
        ),
    ] = None,
    spacing_km: Annotated[
        float | None,
        typer.Option(
            metavar="KM", help="Spacing of the grid of a 3-D model. Default: to suit the format."
        ),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Write a 1-D or 3-D model for NonLinLoc, VELEST, SIMULPS, ParaView and other programs.

    Where gradients are split into layers, or a 3-D model is resampled, the error is stated. Station
    delays go with the model wherever the format has a place for them.
    """
    from explorer.exporting import export as export_model
    from explorer.writers import is_stream

    result = export_model(
        source,
        output,
        format,
        rank=rank,
        index=index,
        model=model,
        delays=delays,
        stations=stations,
        max_layers=max_layers,
        datum_km=datum_km,
        name_length=name_length,
        earth=cast("EarthShape | None", earth),
        spacing_km=spacing_km,
    )
    if json:
        show_json(asdict(result))
    elif not is_stream(output):
        _show_export(result)
