"""The misfit of one event at one block of one column: what every search is made of."""

import math
from typing import NamedTuple

import numpy as np

from workers.compiler import inline, subroutine
from workers.engines import Times
from workers.lanes import WIDTH, aligned, at, load, splat, store
from workers.misfit import Bowl, Sums, add_squares, bowl_of_sums, huber_bowl, no_sums
from workers.picks import RESIDUAL_S, Picks, Rows, fill_residuals
from workers.problem import Integers, P, S, Singles

_MEMO_BYTES = 100_000_000
_MOST_SLOTS = 128
_ORIGIN_ITERATIONS = 60


class Memo(NamedTuple):
    """Sums over P picks at recently visited blocks; they hold until the Vp profile changes."""

    key: Integers  # (event, slot)
    sums: Singles  # (event, slot, sum, lane)
    edition: Integers  # one number, raised to forget everything


def empty_memo(n_events: int, shared: bool) -> Memo:
    """A memo of a size that suits the events; of one slot if no model will share P times."""
    slots = _MOST_SLOTS if shared else 1
    while slots > 1 and 4 * WIDTH * len(Sums._fields) * n_events * slots > _MEMO_BYTES:
        slots //= 2
    keys = np.full((n_events, slots), -1, dtype=np.int64)
    return Memo(keys, aligned(n_events, slots, len(Sums._fields), WIDTH), np.zeros(1, np.int64))


@inline
def _recall(sums: Singles, event: int, slot: int) -> Sums:
    return Sums(
        load(sums, (event, slot, 0)), load(sums, (event, slot, 1)), load(sums, (event, slot, 2)),
        load(sums, (event, slot, 3)), load(sums, (event, slot, 4)), load(sums, (event, slot, 5)),
        load(sums, (event, slot, 6)), load(sums, (event, slot, 7)), load(sums, (event, slot, 8)),
        load(sums, (event, slot, 9)),
    )  # fmt: skip


@inline
def bowl_at(
    times: Times, picks: Picks, rows: Rows, memo: Memo, event: int, x: int, y: int, block: int
) -> Bowl:
    """Misfit and its local shape at the eight depths of `block` under the column (x, y)."""
    least_squares = math.isinf(picks.huber_sigmas)
    first = at(picks.start, (event, 0))
    nx, ny, nz = picks.shape
    key = ((at(memo.edition, 0) * nz + block) * nx + x) * ny + y
    slot = ((x & 3) << 5 | (y & 3) << 3 | block & 7) & (memo.key.shape[1] - 1)
    remembered = at(memo.key, (event, slot)) == key
    sums = _recall(memo.sums, event, slot) if remembered else no_sums(splat(0))
    for phase in range(S if remembered else P, 2):
        start, stop = at(picks.start, (event, phase)), at(picks.start, (event, phase + 1))
        fill_residuals(times, picks, rows, event, phase, x, y, block)
        if least_squares and start < stop:
            if start == first:
                sums = no_sums(load(rows.lanes, (0, RESIDUAL_S)))
            sums = add_squares(sums, picks, rows, first, start, stop)
            if phase == P:
                memo.key[event, slot] = key
                for entry in range(len(sums)):
                    store(memo.sums, (event, slot, entry), sums[entry])
    if least_squares:
        return bowl_of_sums(sums, splat(at(picks.weight_sum, event)))
    return huber_bowl(picks, rows, event, _ORIGIN_ITERATIONS)


@subroutine
def bowl_at_node(
    times: Times, picks: Picks, rows: Rows, memo: Memo, event: int, x: int, y: int, block: int
) -> Bowl:
    """`bowl_at` compiled once, for callers to whom a call costs little."""
    return bowl_at(times, picks, rows, memo, event, x, y, block)
