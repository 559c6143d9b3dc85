"""The models that resampling the events cannot tell from the best: a model confidence set.

Two models are compared event by event, so that what neither explains cancels. With d the
differences of their n event misfits, one lags behind the other by

    t = sum(d) / sqrt(n var(d))

standard errors. A model leaves the set if it lags too far behind any *rival*, the rivals being
the best model and those near it. Among many rivals one is bound to be lucky, so "too far" is not
read from a table. The events are drawn with replacement, with the totals shifted so that all
rivals are equally good, and the bar is the largest lag that luck alone then makes, at the stated
confidence.

When a few events, such as shots, make up most of a difference, they swell its standard error as
much as its sum, and t stays small however poor the model. So a model must also fit as well as the
best in at least one of the plain draws.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from workers.problem import Integers, Singles

Blocks = Iterable[tuple[int, Singles]]  # first model, (model, event) misfits

# A wider band adds rivals that cannot win and raises the bar for nothing; a narrower one leaves
# the truth out too often. scripts/confidence_coverage.py checks the balance.
_RIVALS_WITHIN_STANDARD_ERRORS = 1.5
_MOST_RIVALS = 500
_SUPPOSED_TRUTHS = 20
_ROWS_AT_ONCE = 250  # with the rivals, what a core's cache holds


class ConfidenceSet(NamedTuple):
    """The models of the set in index order, and the bar in standard errors."""

    models: Integers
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

    def near_best(standard_errors: float) -> Iterator[tuple[Integers, Singles]]:
        for first, block in read_blocks():
            excess = block - best
            total = excess.sum(axis=1).astype(float)
            variance = np.einsum("me,me->m", excess, excess) - total**2 / len(best)
            rows = np.flatnonzero(
                total <= standard_errors * np.sqrt(variance.clip(0) + least_variance)
            )
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                chosen = rows[start : start + _ROWS_AT_ONCE]
                yield first + chosen, excess[chosen]

    sample = _random_rows(near_best(_RIVALS_WITHIN_STANDARD_ERRORS), len(best), rng)
    rivals = _Rivals(np.vstack([best - best, sample[sample.any(axis=1)]]), least_variance)
    draws = _draw_events(len(best), confidence_pct / 100, rng)
    bar = _lag_by_luck(rivals, draws, confidence_pct / 100, rng)
    members = []
    for models, excess in near_best(bar):
        close = rivals.largest_lag(excess) <= bar
        members.append(models[close][_ever_wins(excess[close], draws, bar * least_variance**0.5)])
    return ConfidenceSet(np.concatenate(members), bar)


class _Rivals:
    """The rivals' event misfits above the best's, ready for comparing many models with them."""

    def __init__(self, excess: Singles, least_variance: float) -> None:
        self.excess = excess
        self._totals = excess.sum(axis=1)
        scatter, squares = _centred(excess)
        # |a - b|^2 = -2 a.b + |a|^2 + |b|^2 is then one matrix product.
        columns = [-2 * scatter, np.ones_like(squares), squares + np.float32(least_variance)]
        self._factors = np.column_stack(columns).T

    def standard_errors(self, excess: Singles) -> Singles:
        """(model, rival) standard errors of the difference in total misfit."""
        scatter, squares = _centred(excess)
        variance = np.column_stack([scatter, squares, np.ones_like(squares)]) @ self._factors
        return np.sqrt(variance, out=variance)

    def largest_lag(self, excess: Singles) -> Singles:
        """Each model's lag behind the rival that beats it most clearly."""
        lag = excess.sum(axis=1)[:, None] - self._totals
        lag /= self.standard_errors(excess)
        return lag.max(axis=1)


def _centred(rows: Singles) -> tuple[Singles, Singles]:
    """Rows less their means, and their sums of squares."""
    scatter = rows - rows.mean(axis=1, keepdims=True)
    # A little large, so that rounding never makes the variance between twin models negative.
    return scatter, np.einsum("me,me->m", scatter, scatter) * np.float32(1 + 1e-4)


def _draw_events(n_events: int, confidence: float, rng: np.random.Generator) -> Singles:
    """(batch, draw, event): how often each event is drawn."""
    n_batches = math.ceil(max(2000, 20 / (1 - confidence)) / _ROWS_AT_ONCE)
    chances = np.full(n_events, 1 / n_events)
    return np.array(
        [rng.multinomial(n_events, chances, _ROWS_AT_ONCE).astype("f4") for _ in range(n_batches)]
    )


def _ever_wins(excess: Singles, draws: Singles, margin: float) -> np.ndarray:
    """Whether each model comes within `margin` of the best in some draw."""
    won = np.zeros(len(excess), dtype=bool)
    for counts in draws:
        won[~won] = (excess[~won] @ counts.T <= margin).any(axis=1)
    return won


def _lag_by_luck(
    rivals: _Rivals, draws: Singles, confidence: float, rng: np.random.Generator
) -> float:
    """How far a model lags behind its luckiest rival when all are equally good."""
    # Any rival may be the truth. The best alone would not do: it often lies at the rim of the
    # crowd, with rivals on one side only.
    truths = rng.permutation(len(rivals.excess))[:_SUPPOSED_TRUTHS]
    errors = rivals.standard_errors(rivals.excess[truths])
    lags = []
    for counts in draws:
        luck = (counts - 1) @ rivals.excess.T
        for truth, error in zip(truths, errors, strict=True):
            lags.append(((luck[:, truth, None] - luck) / error).max(axis=1))
    # Never below the bar for a single rival, even if none is near.
    return max(float(np.quantile(lags, confidence)), NormalDist().inv_cdf(confidence))


def _random_rows(
    batches: Iterable[tuple[Integers, Singles]], n_events: int, rng: np.random.Generator
) -> Singles:
    """A uniform sample of a stream's rows: those that draw the lowest lots."""
    rows, lots = np.empty((0, n_events), dtype=np.float32), np.empty(0)
    for _, batch in batches:
        new_lots = rng.random(len(batch))
        lucky = new_lots < (lots[-1] if len(lots) == _MOST_RIVALS else 1)
        if lucky.any():
            rows, lots = np.vstack([rows, batch[lucky]]), np.append(lots, new_lots[lucky])
            kept = np.argsort(lots)[:_MOST_RIVALS]
            rows, lots = rows[kept], lots[kept]
    return rows
