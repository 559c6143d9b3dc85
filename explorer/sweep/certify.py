"""Score the best models and a random sample exactly, until the winner stands."""

from collections.abc import Callable, Iterator

import numpy as np

from explorer.store import BlockArrays, Certification, least, relative_gap
from workers.problem import Floats, Integers, Method, Singles

N_BEST = 100
N_SAMPLE = 200
_MODELS_PER_RIVAL = 200
_SEED = 0


def _swept(arrays: BlockArrays, name: str, models: Integers) -> np.ndarray:
    """The stored values of these ascending models."""
    blocks, rows = np.divmod(models, arrays.layout.block_size)
    return np.concatenate(
        [arrays.read(name, block)[rows[blocks == block]] for block in np.unique(blocks).tolist()]
    )


def _totals(arrays: BlockArrays) -> Iterator[tuple[int, Floats]]:
    for block in range(arrays.layout.n_blocks):
        yield block * arrays.layout.block_size, arrays.read("misfit", block)


def most_rivals(n_models: int, has_station_terms: bool) -> int:
    """How many models may be scored beyond the best and the sample.

    Delays can have several minima. One poor model's gap would then make rivals of a whole grid.
    """
    return max(N_BEST, n_models // _MODELS_PER_RIVAL) if has_station_terms else n_models


def certify(
    arrays: BlockArrays, method: Method, score_exactly: Callable[[Integers], Singles],
    has_station_terms: bool = False,
) -> Certification:  # fmt: skip
    """Certify a finished sweep. The models chosen depend on its values alone.

    The winner stands when no other model would beat it if the largest relative gap seen between
    the two searches were taken off its fast total.
    """
    n_models, n_best = arrays.layout.n_models, N_BEST
    best, best_totals = least(_totals(arrays), n_best + 1)
    sample = np.empty(0, dtype=np.int64)
    if method == "fast":
        sample = np.random.default_rng(_SEED).choice(n_models, min(N_SAMPLE, n_models), False)
    models = np.union1d(best[:n_best], sample)
    if method != "fast" and arrays.layout.has_event_misfit:
        by_event = _swept(arrays, "event_misfit", models)
    else:
        by_event = score_exactly(models)
    allowed, is_cut_short = most_rivals(n_models, has_station_terms), False
    while True:
        exact, fast = by_event.sum(axis=1, dtype=np.float64), _swept(arrays, "misfit", models)
        gap = max(0.0, relative_gap(fast, exact).max())
        is_rival = (best_totals * (1 - gap) < exact.min()) & ~np.isin(best, models)
        if method != "fast":
            break
        if is_cut_short := bool(is_rival.any() and not allowed):
            break
        if is_rival.any():
            rivals = np.sort(best[is_rival][:allowed])
            allowed -= len(rivals)
            order = np.argsort(np.append(models, rivals))
            models = np.append(models, rivals)[order]
            by_event = np.concatenate([by_event, score_exactly(rivals)])[order]
        elif len(best) < n_models and best_totals[-1] * (1 - gap) < exact.min():
            # Look further down the ranking in steps: a new winner makes fewer models rivals.
            n_best *= 4
            best, best_totals = least(_totals(arrays), n_best)
        else:
            break
    in_sample = np.isin(models, sample)
    return Certification(method, models, exact, fast, by_event, in_sample, None, is_cut_short)
