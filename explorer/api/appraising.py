"""`appraise`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from explorer import appraisal, imaging
from explorer.analysis import ModelLike, Sweep, as_sweep, files_of, resolve_model
from explorer.errors import InputError, warn
from explorer.exploration import Folder
from explorer.parallel import DaskOptions, ProgressLike
from explorer.paths import PathText
from explorer.store import TomographyStore
from explorer.velocity_model import VelocityModel
from explorer.wording import counted
from explorer.writers import check_outputs

if TYPE_CHECKING:
    from distributed import Client

    from explorer.appraisal import Appraisal
    from explorer.imaging import Tomogram

_MOST_EQUIVALENT = 2000  # among which the starts are chosen


def _starts_of_sweep(
    source: PathText | Sweep | None, count: int, tomogram: "Tomogram"
) -> dict[str, VelocityModel]:
    """Up to half are rival basins, and the others equivalent models, all as unlike as can be."""
    source = TomographyStore(tomogram.path).find_sweep() if source is None else source
    if source is None:
        raise InputError(
            f"--starts needs the sweep that {tomogram.path} began from, and none is at hand. Name "
            "a folder of `explore` or a sweep's store with --sweep, or use --random-starts."
        )
    sweep = as_sweep(source)
    rivals = {
        f"minimum {index} of the sweep": sweep.model(index=index)
        for index in sweep.local_minima()["model"][1:]
    }
    for number, (_, medium) in enumerate(Folder(sweep.path.parent).basins(), start=1):
        rivals[f"basin {number} of the survey"] = VelocityModel.from_medium(medium)
    indices = sweep.equivalent()["model"]
    equivalent = {
        f"equivalent model {index}": sweep.model(index=index)
        for index in indices[:: 1 + len(indices) // _MOST_EQUIVALENT]
    }
    n_rivals = max(count // 2, count - len(equivalent))
    starts = appraisal.most_unlike(rivals, n_rivals, tomogram.plan)
    starts |= appraisal.most_unlike(equivalent, count - len(starts), tomogram.plan)
    if len(starts) < count:
        warn(f"The sweep has only {counted(len(starts), 'model')} to start from.")
    return starts


def appraise(
    store: "PathText | Tomogram",
    output: PathText | None = None,
    *,
    tests: str | Sequence[str] = (),
    model: ModelLike | None = None,
    cell_km: float | Sequence[float] | None = None,
    amplitude: float = 5.0,
    place: Sequence[float] | None = None,
    starts: int = 0,
    random_starts: int = 0,
    sweep: PathText | Sweep | None = None,
    estimate: bool = False,
    seed: int = 0,
    client: "Client | None" = None,
    progress: ProgressLike = True,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: PathText | None = None,
    cluster: PathText | None = None,
    tls_ca_file: PathText | None = None,
    tls_cert: PathText | None = None,
    tls_key: PathText | None = None,
) -> "Appraisal":
    """Find what the picks of a tomography resolve.

    The resolution matrix and a checkerboard are always done. Each part is kept in the store, so
    the report shows it, and another call does only what is new.

    Parameters
    ----------
    store
        What `tomography` wrote or returned.
    output
        A netCDF file for the result.
    tests
        Further tests: "sinusoid", "anomaly", "spike", "own" (the result's own synthetics),
        "halves" (odd against even events), or "all".
    model
        A 1-D or 3-D model of yours to recover.
    cell_km
        The level size of a pattern's cells, or that and their height. By default the least
        that comes back.
    amplitude
        Of the patterns, in %.
    place
        Of the anomaly and the spike: latitude, longitude and depth in km, or local x, y and depth.
    starts
        How many of the sweep's equivalent models and rival basins to invert from.
    random_starts
        How many random 1-D models to invert from.
    sweep
        The folder of `explore` or the sweep's store, if not the one that the tomography began from.
    estimate
        Estimate the resolution even where the exact one fits.
    seed
        Of the noise, the random starts and the probes.
    progress
        Whether to show progress on standard error, or a function that takes each line.
    client, workers, scheduler, scheduler_file, cluster, tls_ca_file, tls_cert, tls_key
        Where the work goes, as for `run`.

    Returns
    -------
    Appraisal
        The fields on the model's nodes, and each test's scores.

    Examples
    --------
    >>> appraisal = velsweep.appraise("tomo.zarr", "appraisal.nc", starts=6)
    >>> appraisal.dataset.resolution_vp.sel(depth=4).plot()
    """
    tomogram = store if isinstance(store, imaging.Tomogram) else imaging.open_tomogram(store)
    if output is not None:
        check_outputs([output], tomogram.input_files() + files_of(model, sweep))
    appraisal.require_several(starts, "--starts")
    if sweep is not None and not starts:
        raise InputError("--sweep is for --starts.")
    names = {name.lower() for name in ([tests] if isinstance(tests, str) else tests)}
    names |= set(appraisal.OPTIONAL_TESTS) if "all" in names else set()
    request = appraisal.Request(
        sorted(names - {"all", "checkerboard"}),
        None if model is None else resolve_model(model, tomogram.study.settings).model,
        cell_km,
        amplitude,
        place,
        _starts_of_sweep(sweep, starts, tomogram) if starts else {},
        random_starts,
        estimate,
        seed,
    )
    options = DaskOptions(
        workers, scheduler, scheduler_file, cluster, tls_ca_file, tls_cert, tls_key
    )
    result = appraisal.appraise_store(tomogram, request, client, progress, **vars(options))
    if output is not None:
        result.write(Path(output))
    for caution in result.warnings():
        warn(caution)
    return result
