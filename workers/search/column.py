"""The misfit of one event at one band of one column: what every search is made of."""

from dataclasses import dataclass, field

import numpy as np

from workers.costs import MEMO_BYTES
from workers.jit.bundles import Bundle, fixed_axes
from workers.jit.compiler import inline, subroutine
from workers.jit.lanes import WIDTH, aligned, at, load, prefetch, put, splat, store
from workers.problem import Integers, P, S, Singles
from workers.search.misfit import Bowl, Care, Sums, add_squares, bowl_of_sums, huber_sums, no_sums
from workers.search.picks import Picks, count_of, fill_bearings, fill_times, residual_s
from workers.times.engines import Times
from workers.times.rows import SLOPE_S_KM, TIME_S, Rows

# Slots for an event: none that is ever filled; one for each of eight bands; 4 x 4 columns of each.
NO_SLOTS, BAND_SLOTS, COLUMN_SLOTS = 1, 8, 128
_N_SUMS = len(Sums._fields)


@dataclass(frozen=True, eq=False)
class Memo(Bundle):
    """The P picks' part of recently visited bands, which holds until the Vp profile changes.

    That is their sums; or their times and slopes, where delays or weights will not stay the same.
    """

    key: Integers  # (event, slot)
    kept: Singles = field(metadata=fixed_axes(3))  # (event, slot, entry, lane)
    keeps_sums: bool
    edition: Integers  # one number, raised to forget everything


def empty_memo(picks: Picks, slots: int, keeps_sums: bool) -> Memo:
    """A memo with these slots, or as many as there is room for."""
    n_events = len(picks.start)
    n_entries = _N_SUMS if keeps_sums else 2 * picks.start[:, S].max(initial=1)
    while slots > 1 and 4 * WIDTH * n_entries * n_events * slots > MEMO_BYTES:
        slots //= 2
    keys = np.full((n_events, slots), -1, dtype=np.int64)
    return Memo(keys, aligned(n_events, slots, n_entries, WIDTH), keeps_sums, np.zeros(1, np.int64))


@inline
def _recall(sums: Singles, event: int, slot: int) -> Sums:
    return Sums(
        load(sums, (event, slot, 0)), load(sums, (event, slot, 1)), load(sums, (event, slot, 2)),
        load(sums, (event, slot, 3)), load(sums, (event, slot, 4)), load(sums, (event, slot, 5)),
        load(sums, (event, slot, 6)), load(sums, (event, slot, 7)), load(sums, (event, slot, 8)),
        load(sums, (event, slot, 9)),
    )  # fmt: skip


@inline
def prefetch_memo(memo: Memo, event: int, x: int, y: int, band: int) -> int:
    """Send for a slot, since the memo is too large to stay in the cache; returns the slot."""
    slot = ((x & 3) << 5 | (y & 3) << 3 | band & 7) & (memo.key.shape[1] - 1)
    prefetch(memo.key, (event, slot))
    for entry in range(0, _N_SUMS, 2):
        prefetch(memo.kept, (event, slot, entry))
    return slot


@inline
def _exchange_times(
    memo: Memo, rows: Rows, event: int, slot: int, count: int, recalls: bool
) -> None:
    for row in range(count):
        if recalls:
            store(rows.lanes, (TIME_S, row), load(memo.kept, (event, slot, 2 * row)))
            store(rows.lanes, (SLOPE_S_KM, row), load(memo.kept, (event, slot, 2 * row + 1)))
        else:
            store(memo.kept, (event, slot, 2 * row), load(rows.lanes, (TIME_S, row)))
            store(memo.kept, (event, slot, 2 * row + 1), load(rows.lanes, (SLOPE_S_KM, row)))


@subroutine
def bowl_at(
    times: Times, picks: Picks, rows: Rows, memo: Memo, event: int, x: int, y: int, band: int,
    care: Care,
) -> Bowl:  # fmt: skip
    """Misfit and its local shape at the eight depths of `band` under the column (x, y)."""
    nx, ny, nz = picks.shape
    key = ((at(memo.edition, 0) * nz + band) * nx + x) * ny + y
    slot = prefetch_memo(memo, event, x, y, band)
    remembered = at(memo.key, (event, slot)) == key
    first_s, count = at(picks.start, (event, S)), count_of(picks, event)
    if remembered and not memo.keeps_sums:  # the P times arrive while the S times are worked out
        for entry in range(_N_SUMS, 2 * first_s, 2):
            prefetch(memo.kept, (event, slot, entry))
    fill_bearings(picks, rows, event, first_s * (remembered and memo.keeps_sums), x, y)
    fill_times(times, picks, rows, event, S if remembered else P, x, y, band)
    keeps = first_s > 0 and memo.key.shape[1] > 1 and not remembered
    if keeps:
        put(memo.key, (event, slot), key)
    if (keeps or remembered) and not memo.keeps_sums:
        _exchange_times(memo, rows, event, slot, first_s, remembered)
    if picks.is_huber:
        sums, weight_sum = huber_sums(picks, rows, event, care)
        return bowl_of_sums(sums, weight_sum)
    if remembered and memo.keeps_sums:
        sums = _recall(memo.kept, event, slot)
    else:
        sums = add_squares(
            no_sums(residual_s(picks, rows, event, 0)), picks, rows, event, 0, first_s
        )
        if keeps and memo.keeps_sums:
            for entry in range(len(sums)):
                store(memo.kept, (event, slot, entry), sums[entry])
    sums = add_squares(sums, picks, rows, event, first_s, count)
    return bowl_of_sums(sums, splat(at(picks.weight_sum, event)))
