"""`velsweep appraise`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from explorer.cli import dask_options as options
from explorer.cli.common import JsonOption, numbers_of, show_json, show_table
from explorer.terminal import show

if TYPE_CHECKING:
    from explorer.appraisal import Appraisal


def _show(result: "Appraisal") -> None:
    from explorer.appraisal import score_cells, start_cells

    show("\nPatterns have cells {:g} km wide and {:g} km high.".format(*result.facts["cell_km"]))
    for cells in (score_cells(result.tests), start_cells(result.starts)):
        if len(cells):
            show()
            show_table(list(cells), cells.to_numpy().tolist())
    show("\n" + "\n".join(result.summary()))


def appraise(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="The store of a tomography.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.nc", help="The file to write.")
    ] = Path("appraisal.nc"),
    tests: Annotated[
        list[str] | None,
        typer.Option(
            "--test",
            metavar="NAME",
            help="Also sinusoid, anomaly, spike, own, halves or all; may be repeated.",
        ),
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also recover this model of yours.")
    ] = None,
    cell_km: Annotated[
        str | None,
        typer.Option(metavar="LEVEL[,VERTICAL]", help="Of the patterns.", show_default="fitted"),
    ] = None,
    amplitude: Annotated[float, typer.Option(metavar="PERCENT", help="Of the patterns.")] = 5.0,
    place: Annotated[
        str | None,
        typer.Option(
            metavar="LAT,LON,DEPTH", help="Of anomaly and spike.", show_default="amid the events"
        ),
    ] = None,
    starts: Annotated[
        int,
        typer.Option(metavar="N", help="Invert from N equivalent models and rival basins too."),
    ] = 0,
    random_starts: Annotated[
        int, typer.Option(metavar="N", help="Invert from N random 1-D models too.")
    ] = 0,
    sweep: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="For --starts.", show_default="the tomography's own"),
    ] = None,
    estimate: Annotated[
        bool, typer.Option("--estimate", help="Estimate the resolution, in little memory.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", help="Of all that is random.")] = 0,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    scheduler_file: options.SchedulerFileOption = None,
    cluster: options.ClusterOption = None,
    tls_ca_file: options.TlsCaFileOption = None,
    tls_cert: options.TlsCertOption = None,
    tls_key: options.TlsKeyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find what the picks of a 3-D model resolve: the resolution matrix and a checkerboard.

    The store keeps the result too, for its report. Ctrl-C is safe: the same command carries on.
    """
    from explorer import api

    with options.resumable("Finished parts are kept"):
        result = api.appraise(
            store,
            output,
            tests=[name.strip() for names in tests or () for name in names.split(",")],
            model=model,
            cell_km=None if cell_km is None else numbers_of(cell_km, "--cell-km"),
            amplitude=amplitude,
            place=None if place is None else numbers_of(place, "--place"),
            starts=starts,
            random_starts=random_starts,
            sweep=sweep,
            estimate=estimate,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            scheduler_file=scheduler_file,
            cluster=cluster,
            tls_ca_file=tls_ca_file,
            tls_cert=tls_cert,
            tls_key=tls_key,
        )
    if as_json:
        tables = {"tests": result.tests, "starts": result.starts, "warnings": result.warnings()}
        show_json({"store": store, "output": output, **result.facts, **tables})
        return
    _show(result)
    again = shlex.join(["velsweep", "report", str(store), "--output", "tomo.html"])
    show(f"\nWrote {output}. To see it: {again}")
