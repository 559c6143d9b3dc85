from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from explorer.store.certification import relative_gap
from explorer.store.layout import Layout
from explorer.store.reader import StoreReader, least
from explorer.sweep.certify import certify
from workers import scoring


def certified(fast, exact, *options):
    layout = Layout(len(fast), 1, 1, 1, 64, 64, False, False)
    arrays = SimpleNamespace(layout=layout, read=lambda name, block: fast[layout.rows(block)])
    return certify(arrays, "fast", lambda models: exact[models, None].astype(np.float32), *options)


def test_it_goes_on_until_a_hidden_winner_is_found():
    fast = 1000 + np.arange(20_000) / 100
    exact = fast.copy()
    exact[50] = 1000  # shows that fast can be 0.5 too high...
    exact[90] = 990  # ...and 1 % too
    found = certified(fast, exact)
    assert found.best_model == 90
    exact[90], exact[95] = fast[90], fast[95] - 0.9
    sampled = found.models[found.in_sample][-1]
    exact[sampled] *= 0.97
    exact[2500] = fast[2500] * 0.971
    found = certified(fast, exact)
    assert 2500 not in found.models[found.in_sample]
    assert found.best_model == 2500
    assert found.statistics["winner_changed"]
    assert found.statistics["largest_difference_percent"] == pytest.approx(3 / 0.97, rel=1e-3)


def test_with_station_terms_one_wide_gap_does_not_call_for_the_whole_grid():
    fast = 1000 + np.arange(5000) / 100
    exact, plain = fast.copy(), certified(fast, fast)
    exact[plain.models[plain.in_sample][-1]] *= 0.9
    exact[150] = 930
    found = certified(fast, exact, True)
    assert len(found.models) == len(plain.models) + 100 and found.best_model == 150
    assert "Not every model" in found.summary()
    assert (
        "Not every model"
        not in certified(fast, exact).summary() + certified(fast, fast, True).summary()
    )


def test_without_a_gap_it_stops_at_the_best_and_the_sample():
    fast = np.random.default_rng(1).permutation(5000) + 100.0
    found = certified(fast, fast)
    assert set(found.models) == {*np.argsort(fast)[:100], *found.models[found.in_sample]}
    assert (found.statistics["n_sample"], found.statistics["n_differing"]) == (200, 0)


def test_a_grid_that_was_checked_whole_is_not_called_a_sample():
    small, large = (np.arange(100.0, 100 + count) for count in (145, 5000))
    assert "the whole grid (145 models)" in certified(small, small).summary()
    assert "random" not in certified(small, small).summary()
    assert "the best ones and 200 at random" in certified(large, large).summary()


@given(st.integers(1, 3000), st.floats(0, 0.2), st.integers(0, 1000))
def test_no_uncertified_model_could_win(n_models, worst_gap, seed):
    rng = np.random.default_rng(seed)
    exact = rng.integers(1000, 1500, n_models).astype(float)
    fast = exact * (1 + worst_gap * rng.random(n_models) ** 8)
    found = certified(fast, exact)
    gap = relative_gap(found.fast_misfit, found.misfit).max()
    assert (np.delete(fast, found.models) * (1 - gap) >= found.misfit.min()).all()
    assert set(np.argsort(fast, kind="stable")[:100]) <= set(found.models)
    np.testing.assert_array_equal(found.misfit, exact[found.models])


@given(st.lists(st.integers(0, 9), min_size=1, max_size=60), st.integers(1, 20))
def test_streamed_ranking_equals_a_stable_sort(values, count):
    values = np.array(values, dtype=float)
    blocks = ((first, values[first : first + 7]) for first in range(0, len(values), 7))
    assert least(blocks, count)[0].tolist() == np.argsort(values, kind="stable")[:count].tolist()


def test_readers_get_the_exact_values(unbroken):
    store = StoreReader(unbroken)
    models = store.certification.models
    exact = scoring.score_models(store.study.problem, store.study.space, models[:20], "exact")
    np.testing.assert_array_equal(store.certification.event_misfit[:20], exact)
    store.certification.misfit[-1] = store.certification.event_misfit[-1] = 0
    assert store.best()[0] == store.misfit().argmin() == models[-1]
    by_event = np.concatenate([block for _, block in store.event_misfit_blocks()])
    np.testing.assert_array_equal(by_event.sum(axis=1, dtype=float), store.misfit())
    np.testing.assert_array_equal(
        store.event_misfit(np.arange(len(by_event))[::-1]), by_event[::-1]
    )
