"""`velsweep tomography`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from explorer.cli import dask_options as options
from explorer.cli import raw_files
from explorer.cli.common import JsonOption, show_json, show_table
from explorer.terminal import show

if TYPE_CHECKING:
    from explorer.imaging import Tomogram


def _as_json_object(result: "Tomogram") -> dict[str, Any]:
    return {
        "store": result.path,
        "n_events": len(result.hypocentres),
        "n_picks": len(result.residuals),
        "left_out": result.study.left_out,
        "nodes": {name: km.tolist() for name, km in result.model.volume.nodes._asdict().items()},
        "spacing_km": list(result.plan.spacing_km),
        **result.facts,
        "profile": result.profile(),
        "trade_off": result.trade_off,
        "iterations": result.iterations,
        "delays": result.delays,
        "warnings": result.warnings(),
    }


def _show(result: "Tomogram") -> None:
    from explorer.wording import number

    def span(low: float, high: float) -> str:
        return f"{low:.2f} to {high:.2f}" if low <= high else ""

    show()
    show_table(
        ["depth km", "nodes", "Vp km/s", "90 % within", "Vp/Vs", "90 % within"],
        (
            [
                f"{row.depth_km:.4g}",
                f"{row.n_nodes:,}",
                number(row.vp, ".2f"),
                span(row.vp_low, row.vp_high),
                number(row.vp_vs, ".2f"),
                span(row.vp_vs_low, row.vp_vs_high),
            ]
            for row in result.profile().itertuples()
        ),
        left=0,
    )
    show("Over the well-sampled nodes of each depth.\n")
    show("\n".join(result.summary()))


def tomography(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="SOURCE",
            help="A folder of `explore`, a sweep's store, or settings with --model.",
        ),
    ],
    store: Annotated[Path, typer.Option(metavar="STORE", help="The store for the 3-D model.")],
    model: Annotated[
        Path | None,
        typer.Option(metavar="START", help="The 1-D model to start from.", show_default="SOURCE's"),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A key of [tomography], such as spacing_km=4 or smoothing=30; may be repeated.",
        ),
    ] = None,
    hypocentres: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the relocated events, as CSV.")
    ] = None,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    scheduler_file: options.SchedulerFileOption = None,
    cluster: options.ClusterOption = None,
    tls_ca_file: options.TlsCaFileOption = None,
    tls_cert: options.TlsCertOption = None,
    tls_key: options.TlsKeyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find 3-D Vp and Vs, hypocentres and station terms, starting from the 1-D result.

    The nodes come from the rays, and the smoothing from held-out events. Ctrl-C is safe: the same
    command carries on.
    """
    from explorer import api

    with options.resumable("Finished iterations are kept"):
        result = api.tomography(
            source,
            store,
            model=model,
            settings=raw_files.parse_settings(assignments),
            hypocentres=hypocentres,
            workers=workers,
            scheduler=scheduler,
            scheduler_file=scheduler_file,
            cluster=cluster,
            tls_ca_file=tls_ca_file,
            tls_cert=tls_cert,
            tls_key=tls_key,
        )
    if as_json:
        show_json(_as_json_object(result))
        return
    _show(result)
    show(f"\nTo see it: {shlex.join(['velsweep', 'report', str(store), '--output', 'tomo.html'])}")
