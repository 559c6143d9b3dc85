from dataclasses import replace

import numpy as np
import pytest

from explorer.exploration.finishing import rival_shift_km, with_scarce_delays
from explorer.parallel import Progress
from explorer.planning import Effort, Finalist, Search, crew_of, with_events
from explorer.study import prepare_study
from explorer.synthetic import corinth_like
from workers.inversion import Candidate, Profile, appraise, trials
from workers.inversion.calibration import Noise

MADE = corinth_like(40, 12, seed=1)
LATE_S = 0.4


def test_a_station_that_only_other_events_record_gets_its_delay_and_moves_nothing(tmp_path):
    study = prepare_study(MADE.write(tmp_path, misfit={"station_terms": True}))
    whole, fitted = study.problem, np.arange(30)
    whole = whole.with_picks((whole.pick_station != 0) | (whole.pick_event >= len(fitted)))
    whole = replace(whole, pick_time_s=whole.pick_time_s + LATE_S * (whole.pick_station == 0))
    no_delays = np.zeros((len(whole.station_km), 2))
    with crew_of(None, Progress(False)) as crew:
        search = Search(crew, study, study.settings, Effort())
        inversion = search.inversion(with_events(whole, fitted), Noise(1.0, 1.0, None), 0.0)
        start = Profile.of_model(study.space, study.space.size // 2)
        before = appraise(inversion, trials.fit_afresh(inversion, start, no_delays))
        after = with_scarce_delays(search, inversion, before, whole, fitted)

    change_s = after.delay_s - before.delay_s
    assert np.ptp(change_s[1:]) < 0.02
    assert change_s[0] - change_s[1:].mean() == pytest.approx([LATE_S] * 2, abs=0.1)
    assert after.delay_s[:, 0].mean() == pytest.approx(0, abs=1e-9)
    assert after.profile is before.profile


def test_only_shapes_that_are_not_ruled_out_widen_the_error_of_the_mean_depth():
    def finalist(depth_km, lag, is_winner=False):
        position_km = np.array([[0, 0, depth_km - 1], [9, 9, depth_km + 1]])
        return Finalist(Candidate(None, None, position_km, 0, 0), lag, 5.0, is_winner)

    winner, poor = finalist(8.0, 3, is_winner=True), finalist(5.0, 40)
    assert rival_shift_km([poor, winner]) == 0
    assert rival_shift_km([poor, finalist(7.7, 9), winner, finalist(8.1, 0)]) == pytest.approx(0.3)
    assert rival_shift_km([finalist(5.0, np.nan), winner]) == pytest.approx(3)  # none held out
