"""See it coming that a block takes longer than a worker lives.

Workers import this too, so what only the driver needs is reached through the lazy packages.
"""

from explorer import parallel, store
from explorer.errors import VelsweepError, warn
from explorer.wording import format_duration

_TIMED_SHARE = 0.05  # of a life, before the pace is trusted
_ADVISED_SHARE = 0.1  # of a life for one block, as each worker loses its last


def _too_long(n_models: int, block_s: float, lifetime_s: float) -> str:
    fitting = max(1, int(n_models * _ADVISED_SHARE * lifetime_s / block_s))
    return (
        f"take about {format_duration(block_s)}, and a worker leaves after "
        f"{format_duration(lifetime_s)}. {parallel.LONGER_LIFE}; or sweep into a new store with "
        f"[store] block_size = {fitting}"
    )


def warn_of_long_blocks(opened: "store.OpenStore", profile: "parallel.ClusterProfile") -> None:
    """Before any job is submitted. It is only a warning, as the nodes' pace is not yet known."""
    study, size = opened.study, opened.arrays.layout.block_size
    block_s = size / store.models_per_second(study.problem, study.settings.search.method)
    if block_s > (lifetime_s := parallel.lifetime_s(profile)) / 2:
        warn(f"A block may {_too_long(size, block_s, lifetime_s)}.")


def require_time(n_models: int, n_timed: int, timed_s: float) -> None:
    """On a worker: give up a block that no whole life would finish at the pace so far."""
    lifetime_s, block_s = parallel.worker_lifetime_s(), timed_s * n_models / n_timed
    if timed_s > _TIMED_SHARE * lifetime_s and block_s > lifetime_s:
        raise VelsweepError(f"it would {_too_long(n_models, block_s, lifetime_s)}")
