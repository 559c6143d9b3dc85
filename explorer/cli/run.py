"""`velsweep run`."""

from pathlib import Path
from typing import Annotated

import typer

from explorer.cli import dask_options as options
from explorer.cli.common import ConfigArgument, JsonOption


def run(
    config: ConfigArgument,
    store: Annotated[
        Path, typer.Option("--store", metavar="STORE", help="The folder for the results (zarr).")
    ],
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    scheduler_file: options.SchedulerFileOption = None,
    cluster: options.ClusterOption = None,
    tls_ca_file: options.TlsCaFileOption = None,
    tls_cert: options.TlsCertOption = None,
    tls_key: options.TlsKeyOption = None,
    dry_run: options.DryRunOption = False,
    as_json: JsonOption = False,
) -> None:
    """Try every model, then certify the best with the exact search.

    On an unfinished store of the same sweep, only what is missing is computed. A store of another
    sweep is never overwritten.
    """
    options.sweep_and_report(
        store,
        config,
        dry_run,
        as_json,
        workers=workers,
        scheduler=scheduler,
        scheduler_file=scheduler_file,
        cluster=cluster,
        tls_ca_file=tls_ca_file,
        tls_cert=tls_cert,
        tls_key=tls_key,
    )
