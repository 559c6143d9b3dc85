"""`velsweep resume`."""

from explorer.cli import dask_options as options
from explorer.cli.common import JsonOption, StoreArgument


def resume(
    store: StoreArgument,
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
    """Carry on a sweep from its store alone.

    Every stored block is checked, and those that are damaged are computed again.
    """
    options.sweep_and_report(
        store,
        None,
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
