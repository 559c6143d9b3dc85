"""The models that resampling the events cannot tell from the best: a model confidence set.

Two models are compared event by event, so that what neither explains cancels. With d the
differences of their n event misfits, one lags behind the other by

    t = sum(d) / sqrt(n var(d))

standard errors. A model leaves the set if it lags too far behind any *rival*, the rivals being
the best model and those near it. Among many rivals one is bound to be lucky, so "too far" is not
read from a table. The events are drawn with replacement, with the totals shifted so that all
rivals are equally good, and the bar is the largest lag that luck alone then makes, at the stated
confidence.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from workers.problem import Floats, Integers, Singles

Blocks = Iterable[tuple[int, Singles]]  # first model, (model, event) misfits

# A wider band adds rivals that cannot win and raises the bar for nothing; a narrower one leaves
# the truth out too often. scripts/confidence_coverage.py checks the balance.
_RIVALS_WITHIN_STANDARD_ERRORS = 1.5
_MOST_RIVALS = 500
_SUPPOSED_TRUTHS = 20
_ROWS_AT_ONCE = 2048


class ConfidenceSet(NamedTuple):
    """The models of the set in index order, their lags, and the bar, in standard errors."""

    models: Integers
    lag: Floats
    bar: float


def confidence_set(
    read_blocks: Callable[[], Blocks],
    best_event_misfit: Singles,
    confidence_pct: float,
    search_error: float = 0.0,
    seed: int = 0,
) -> ConfidenceSet:
    """The set, from two passes over the event misfits. Rows of NaN are passed over.

    `search_error` is the error of a total misfit that comes from the search and not from the
    data. It widens every standard error, lest it alone part two models that fit alike.
    """
    rng = np.random.default_rng(seed)
    best = best_event_misfit.astype(np.float32)
    least_variance = max(search_error, 1e-7 * float(best.sum()), 1e-12) ** 2

    def near_best(standard_errors: float) -> Iterator[tuple[Integers, Floats]]:
        for first, block in read_blocks():
            excess = block - best
            total = excess.sum(axis=1, dtype=np.float64)
            variance = np.einsum("me,me->m", excess, excess) - total**2 / len(best)
            rows = np.flatnonzero(
                total <= standard_errors * np.sqrt(variance.clip(0) + least_variance)
            )
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                chosen = rows[start : start + _ROWS_AT_ONCE]
                yield first + chosen, excess[chosen].astype(np.float64)

    sample = _random_rows(near_best(_RIVALS_WITHIN_STANDARD_ERRORS), len(best), rng)
    rivals = np.vstack([np.zeros(len(best)), sample[sample.any(axis=1)]])
    bar = _lag_by_luck(rivals, confidence_pct / 100, least_variance, rng)

    models, lags = [], []
    for candidates, excess in near_best(bar):
        behind = excess.sum(axis=1)[:, None] - rivals.sum(axis=1)
        lag = (behind / _standard_errors(excess, rivals, least_variance)).max(axis=1)
        models.append(candidates[lag <= bar])
        lags.append(lag[lag <= bar])
    return ConfidenceSet(np.concatenate(models), np.concatenate(lags), bar)


def _standard_errors(these: Floats, those: Floats, least_variance: float) -> Floats:
    """Standard error of the difference in total misfit, for each of these and each of those."""
    these, those = (rows - rows.mean(axis=1, keepdims=True) for rows in (these, those))
    variance = these @ (-2 * those.T)
    variance += np.square(these).sum(axis=1)[:, None] + least_variance
    variance += np.square(those).sum(axis=1)
    return np.sqrt(np.maximum(variance, least_variance, out=variance), out=variance)


def _lag_by_luck(
    rivals: Floats, confidence: float, least_variance: float, rng: np.random.Generator
) -> float:
    """How far a model lags behind its luckiest rival when all are equally good."""
    n_events = rivals.shape[1]
    n_draws = max(2000, math.ceil(20 / (1 - confidence)))
    # Any rival may be the truth. The best alone would not do: it often lies at the rim of the
    # crowd, with rivals on one side only.
    truths = rng.permutation(len(rivals))[:_SUPPOSED_TRUTHS]
    errors = _standard_errors(rivals[truths], rivals, least_variance).astype(np.float32)
    lags = []
    for _ in range(math.ceil(n_draws / 500)):
        counts = rng.multinomial(n_events, np.full(n_events, 1 / n_events), 500)
        luck = ((counts - 1.0) @ rivals.T).astype(np.float32)
        for truth, error in zip(truths, errors, strict=True):
            lags.append(((luck[:, truth, None] - luck) / error).max(axis=1))
    # Never below the bar for a single rival, even if none is near.
    return max(float(np.quantile(lags, confidence)), NormalDist().inv_cdf(confidence))


def _random_rows(
    batches: Iterable[tuple[Integers, Floats]], n_events: int, rng: np.random.Generator
) -> Floats:
    """A uniform sample of a stream's rows: those that draw the lowest lots."""
    rows, lots = np.empty((0, n_events)), np.empty(0)
    for _, batch in batches:
        rows, lots = np.vstack([rows, batch]), np.append(lots, rng.random(len(batch)))
        kept = np.argsort(lots)[:_MOST_RIVALS]
        rows, lots = rows[kept], lots[kept]
    return rows
