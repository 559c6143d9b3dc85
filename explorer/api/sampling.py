"""`sample`."""

from pathlib import Path
from typing import TYPE_CHECKING

from explorer import exploration, sampling
from explorer.analysis import folder_files
from explorer.errors import InputError
from explorer.parallel import DaskOptions, ProgressLike
from explorer.paths import PathText
from explorer.store import SampleStore

if TYPE_CHECKING:
    from distributed import Client

    from explorer.analysis import Sweep
    from explorer.sampling import Samples


def sample(
    source: "PathText | Sweep",
    store: PathText,
    output: PathText | None = None,
    *,
    chains: int | None = None,
    seed: int | None = None,
    picks: int | None = None,
    prior_only: bool | None = None,
    effective: int = 200,
    most_draws: int = 12_000,
    client: "Client | None" = None,
    progress: ProgressLike = True,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: PathText | None = None,
    cluster: PathText | None = None,
    tls_ca_file: PathText | None = None,
    tls_cert: PathText | None = None,
    tls_key: PathText | None = None,
) -> "Samples":
    """Draw 1-D models with any number of nodes, in proportion to their probability.

    Hypocentres, station terms and the noise are drawn with them. The chains run until they agree.
    Called again, it carries on from the draws that are stored.

    Parameters
    ----------
    source
        A folder of `explore` or a sweep's store. To carry on from the store alone, that store.
    store
        Where the draws are kept.
    output
        A CSV file for the 95 % bands.
    chains, seed
        How many chains to run (4), and the seed of their random numbers (0).
    picks
        The best-recorded events are used, up to about so many picks (12,000).
    prior_only
        Switch the picks off, to see the prior.
    effective
        The effective sample size to reach.
    most_draws
        The draws of each chain after which to give up.
    progress
        Whether to show progress on standard error, or a function that takes each line.
    client, workers, scheduler, scheduler_file, cluster, tls_ca_file, tls_cert, tls_key
        Where the work goes, as for `run`.

    Returns
    -------
    Samples
        The bands, the draws, and whether they have converged.

    Examples
    --------
    >>> samples = velsweep.sample("study", "samples.zarr")
    >>> samples.bands()
    """
    options = DaskOptions(
        workers, scheduler, scheduler_file, cluster, tls_ca_file, tls_cert, tls_key
    )
    given = {"chains": chains, "seed": seed, "picks": picks, "prior_only": prior_only}
    asked = {name: value for name, value in given.items() if value is not None}
    goal, found = sampling.Goal(effective, most_draws), None
    if not SampleStore.is_at(source):
        files = folder_files(source)
        basins = exploration.Folder(files[0].parent).basins() if files else []
        found = sampling.read_source(source, basins)
    elif Path(str(source)).resolve() != Path(store).resolve():
        raise InputError(
            f"{source} holds samples, which can only be carried on: give it as --store too. For "
            "others, start from the folder of `explore` again."
        )
    return sampling.sample_into(
        Path(store), found, asked, goal, output, client, progress, **vars(options)
    )
