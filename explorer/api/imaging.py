"""`tomography`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from explorer import imaging
from explorer.parallel import DaskOptions, ProgressLike
from explorer.paths import PathText

if TYPE_CHECKING:
    from distributed import Client

    from explorer.analysis import ModelLike, Sweep
    from explorer.imaging import Tomogram
    from explorer.settings import Settings


def tomography(
    source: "PathText | Settings | Sweep",
    store: PathText,
    *,
    model: "ModelLike | None" = None,
    settings: Mapping[str, Any] | None = None,
    hypocentres: PathText | None = None,
    client: "Client | None" = None,
    progress: ProgressLike = True,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: PathText | None = None,
    cluster: PathText | None = None,
    tls_ca_file: PathText | None = None,
    tls_cert: PathText | None = None,
    tls_key: PathText | None = None,
) -> "Tomogram":
    """Find 3-D Vp and Vs, hypocentres and station terms, starting from a 1-D result.

    Every usable event is taken. The nodes come from the rays, and the smoothing from held-out
    events. Called again, it carries on from the last iteration that was done.

    Parameters
    ----------
    source
        A folder of `explore`, a sweep's store, or settings together with `model`. To carry on
        from the store alone, that store.
    store
        Where the model and each iteration are kept.
    model
        The 1-D model to start from, in place of the source's own.
    settings
        Keys of [tomography] to obey rather than choose, such as `{"spacing_km": [4, 2]}`.
    hypocentres
        A CSV file for the relocated events.
    progress
        Whether to show progress on standard error, or a function that takes each line.
    client, workers, scheduler, scheduler_file, cluster, tls_ca_file, tls_cert, tls_key
        Where the work goes, as for `run`.

    Returns
    -------
    Tomogram
        The model, the relocated events, and the gain over 1-D on held-out events.

    Examples
    --------
    >>> tomogram = velsweep.tomography("study", "tomo.zarr")
    >>> tomogram.model.velocity("P", 42.8, 13.2, 5.0)
    """
    options = DaskOptions(
        workers, scheduler, scheduler_file, cluster, tls_ca_file, tls_cert, tls_key
    )
    return imaging.invert_into(
        Path(store), source, model, settings, hypocentres, client, progress, **vars(options)
    )
