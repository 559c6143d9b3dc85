"""`velsweep sample`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from explorer.cli import dask_options as options
from explorer.cli.common import JsonOption, show_json, show_table
from explorer.terminal import show

if TYPE_CHECKING:
    from explorer.sampling import Samples

_SHOWN_DEPTHS = 14


def _as_json_object(result: "Samples") -> dict[str, Any]:
    n_chains, n_draws = result.posterior["mean_depth_km"].shape
    return {
        "store": result.path,
        **{name: result.facts[name] for name in ("converged", "r_hat", "ess", "spreads")},
        "n_chains": n_chains,
        "n_draws": n_draws,
        "n_events": len(result.plan.events),
        "n_picks": len(result.plan.problem.pick_phase),
        "bands": result.bands(),
        "average_velocity": result.average_velocity(),
        "jumps": result.jumps,
        "delays": result.delays,
        "noise": result.noise,
        "diagnostics": result.diagnostics,
        "warnings": result.warnings(),
    }


def _show(result: "Samples") -> None:
    bands = result.bands()
    rows = []
    for row in bands[:: -(-len(bands) // _SHOWN_DEPTHS)].to_dict("records"):
        rows.append([f"{row['depth_km']:g}"])
        for name in ("vp", "vs", "vp_vs"):
            low, high = row[f"{name}_low"], row[f"{name}_high"]
            rows[-1] += [f"{row[name]:.2f}", f"{low:.2f} to {high:.2f}"]
    show()
    show_table(["depth km", "Vp km/s", "95 %", "Vs km/s", "95 %", "Vp/Vs", "95 %"], rows, left=0)
    show("\n" + "\n".join(result.summary()))


def sample(
    source: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="A folder of `explore` or a sweep's store.")
    ],
    store: Annotated[Path, typer.Option(metavar="STORE", help="The store for the draws.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="BANDS.csv", help="Write the 95 % bands."),
    ] = None,
    chains: Annotated[
        int | None, typer.Option(metavar="N", help="How many chains to run.", show_default="4")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Of the random numbers.", show_default="0")
    ] = None,
    picks: Annotated[
        int | None,
        typer.Option(metavar="N", help="Use events up to so many picks.", show_default="12000"),
    ] = None,
    effective: Annotated[
        int, typer.Option(metavar="N", help="The effective sample size to reach.")
    ] = 200,
    most_draws: Annotated[
        int, typer.Option(metavar="N", help="Give up after so many draws of each chain.")
    ] = 12_000,
    prior_only: Annotated[
        bool, typer.Option("--prior-only", help="Switch the picks off, to see the prior.")
    ] = False,
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    scheduler_file: options.SchedulerFileOption = None,
    cluster: options.ClusterOption = None,
    tls_ca_file: options.TlsCaFileOption = None,
    tls_cert: options.TlsCertOption = None,
    tls_key: options.TlsKeyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Draw many 1-D models that fit, with any number of nodes, and give their error bands.

    Hypocentres, station terms and the noise are drawn too. The chains run until they agree. Ctrl-C
    is safe: the same command carries on.
    """
    from explorer import api

    with options.resumable("Finished draws are kept"):
        result = api.sample(
            source,
            store,
            output,
            chains=chains,
            seed=seed,
            picks=picks,
            prior_only=prior_only or None,
            effective=effective,
            most_draws=most_draws,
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
    command = ["velsweep", "report", str(store), "--output", "samples.html"]
    show(f"\nTo see it: {shlex.join(command)}")
