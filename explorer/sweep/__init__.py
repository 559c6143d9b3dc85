"""Run a sweep on Dask workers.

Workers import this package as they start, so it imports nothing heavy until it is called.
"""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import explorer

if TYPE_CHECKING:
    from distributed import Client

    from explorer.analysis import Sweep
    from explorer.settings import Settings
    from explorer.study import Study


def run(
    config: "str | PathLike[str] | Settings | Study",
    store: str | PathLike[str],
    client: "Client | None" = None,
    *,
    progress: bool = True,
    **dask_options: Any,
) -> "Sweep":
    """Try every model, certify the best, and return the opened store.

    On an unfinished store of the same sweep, only what is missing is computed. The work goes to
    `client` if one is given, which is left open. Otherwise `dask_options` choose the workers as
    on the command line: `workers`, `scheduler`, `scheduler_file`, `cluster`, `tls_ca_file`,
    `tls_cert` and `tls_key`. Progress goes to standard error.
    """
    from explorer.sweep.driver import sweep_into

    sweep_into(Path(store), config, client, progress, **dask_options)
    return explorer.open_store(store)


def resume(
    store: str | PathLike[str],
    client: "Client | None" = None,
    *,
    progress: bool = True,
    **dask_options: Any,
) -> "Sweep":
    """Like `run`, from the store alone. Damaged blocks are found and recomputed too."""
    from explorer.sweep.driver import sweep_into

    sweep_into(Path(store), None, client, progress, **dask_options)
    return explorer.open_store(store)
