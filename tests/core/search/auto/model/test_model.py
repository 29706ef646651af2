"""The model alone, on records that are made up here."""

import math

import numpy as np
import pytest

from prli_controller.core.search.auto.model.disturbance import LevelFilter
from prli_controller.core.search.auto.model.dynamics import Dynamics, Response
from prli_controller.core.search.auto.model.learn import Knowledge, learn
from prli_controller.core.search.auto.model.record import PeriodData, Record
from prli_controller.core.search.auto.model.terms import Viewpoint

SLOPE, CURVATURE = np.array([1.5, -2.0]), np.array([[10.0, 3.0], [3.0, 6.0]])


def record_of(sent, costs, cuts=None):
    ticks = np.arange(len(sent), dtype=float)
    period = PeriodData(sent, ticks if cuts is None else cuts, ticks, np.c_[costs])
    return Record.empty(sent.shape[1], 1).after_period(period)


def learnt(record, jumps=3, longest_hold=np.inf):
    known, center, none = Knowledge(), np.zeros(record.sent.shape[1]), np.zeros(0)
    view = Viewpoint(center, record.now, none, np.outer(none, center), none, longest_hold)
    for _ in range(jumps):
        known, fit = learn(known._replace(surveyed=(0.0, 0)), record, 0, view, moving=True)
    return known, fit


def cost_at(felt):
    return felt @ SLOPE + ((felt @ CURVATURE) * felt).sum(axis=1) / 2


def dither(random, ticks=240, dwell=1):
    return np.repeat(random.normal(0, 0.06, (ticks // dwell, 2)), dwell, axis=0)


def lagged(values, lag, dead_time=0):
    values = np.concatenate([values[:1]] * dead_time + [values[: len(values) - dead_time]])
    felt, pace = values.copy(), -math.expm1(-1 / lag) if lag else 1.0
    for k in range(1, len(felt)):
        felt[k] = felt[k - 1] + pace * (values[k] - felt[k - 1])
    return felt


WEATHERS = {
    "calm": lambda random, n: np.zeros(n),
    "walk": lambda random, n: random.normal(0, 0.1, n).cumsum(),
    "loads": lambda random, n: 3.0 * ((random.random(n) < 0.03).cumsum() % 2),
    "smooth": lambda random, n: 5 * np.sin(np.arange(n) / 25 + random.random()),
    "wild": lambda random, n: 1e9 * (random.random(n) < 0.03),
}


@pytest.mark.parametrize("weather", WEATHERS)
def test_the_slope_is_found_and_its_error_is_honest(weather):
    misses, widest, is_instant = [], [], []
    for seed in range(6):
        random = np.random.default_rng(seed)
        sent = dither(random)
        disturbance = WEATHERS[weather](random, len(sent)) + random.normal(0, 0.01, len(sent))
        known, fit = learnt(record_of(sent, 1e4 + cost_at(sent) + disturbance), jumps=2)
        errors = np.sqrt(fit.slope_covariance.diagonal())
        is_instant.append(known.dynamics == Dynamics())
        widest.append(errors.max())
        misses += ((fit.slope - SLOPE) / errors).tolist()
    assert sum(is_instant) >= 5
    assert np.mean(widest) < 0.3
    assert 0.2 < np.sqrt(np.mean(np.square(misses))) < 2


@pytest.mark.parametrize("weather", WEATHERS)
def test_weather_alone_is_no_response(weather):
    for seed in range(4):
        random = np.random.default_rng(seed)
        sent = dither(random, 120)
        disturbance = WEATHERS[weather](random, len(sent)) + random.normal(0, 0.01, len(sent))
        assert not learnt(record_of(sent, disturbance), jumps=2)[0].responds


def test_a_plant_that_cycles_on_and_off_is_no_response():
    """A slow resonance can mimic the cycles, and a few long rests carry most of the weight."""
    for seed in range(8):
        random = np.random.default_rng(seed)
        sent = 2 * np.vstack([dither(random, 72, dwell=12), dither(random, 60), np.zeros((240, 2))])
        is_on = np.repeat(np.arange(60) % 2, random.integers(8, 24, 60))[: len(sent)]
        costs = is_on * (50 + random.normal(0, 0.5, len(sent))) + random.normal(0, 0.01, len(sent))
        cuts = np.r_[0:72:4, 72:132, 132:372:80].astype(float)
        assert not learnt(record_of(sent, costs, cuts), jumps=1)[0].responds


def test_no_lag_is_believed_that_the_longest_hold_cannot_show():
    random = np.random.default_rng(0)
    sent = dither(random, 288, dwell=3) + 0.3 * (np.arange(288) > 60)[:, None]
    costs = sent @ SLOPE + 20 * lagged(sent[:, 0], 60) + random.normal(0, 0.01, len(sent))
    assert learnt(record_of(sent, costs))[0].dynamics.lag > 30
    dynamics = learnt(record_of(sent, costs), longest_hold=3)[0].dynamics
    assert dynamics.lag <= (3 if dynamics.has_feedthrough else 24)


def test_a_lag_and_a_dead_time_are_found_under_weather():
    random = np.random.default_rng(1)
    sent = 2 * dither(random, 300, dwell=3)
    costs = cost_at(lagged(sent, 5, 4)) + random.normal(0, 0.02, len(sent)).cumsum()
    known, fit = learnt(record_of(sent, costs))
    assert known.dynamics.lag == pytest.approx(5, abs=1.5)
    assert known.dynamics.dead_time == pytest.approx(4, abs=0.7)
    assert fit.slope == pytest.approx(SLOPE, rel=0.25)


def test_each_input_gets_its_own_dynamics():
    random = np.random.default_rng(2)
    sent = dither(random, 120, dwell=2)
    felt = np.c_[lagged(sent[:, 0], 0, 6), lagged(sent[:, 1], 4)]
    known, fit = learnt(record_of(sent, cost_at(felt) + random.normal(0, 0.003, len(sent))), 5)
    late, slow = known.dynamics.responses
    assert (late.dead_time, slow.lag) == pytest.approx((6, 4), abs=0.7)
    assert fit.slope == pytest.approx(SLOPE, rel=0.1)


def test_a_row_feels_the_mean_of_what_its_ticks_would():
    sent = dither(np.random.default_rng(0), 60, dwell=5)
    record = record_of(sent, np.zeros(60), cuts=np.arange(0.0, 60, 5))
    felt = Dynamics((Response(7.0, 3.0),)).felt(record, record.sent)
    assert felt == pytest.approx(lagged(sent, 7, 3).reshape(-1, 5, 2).mean(axis=1))


def test_the_level_filter_equals_dense_least_squares():
    random = np.random.default_rng(0)
    noise, walk = random.uniform(0.1, 2, (2, 30))
    columns = random.normal(size=(30, 3))
    walked = walk.cumsum() - walk[0]
    covariance = 1e7 + np.minimum.outer(walked, walked) + np.diag(noise)
    level = LevelFilter(noise, walk)
    whitened = level.whiten(columns)
    dense = columns.T @ np.linalg.solve(covariance, columns)
    assert whitened.T @ whitened == pytest.approx(dense, abs=1e-4)


def test_a_slow_resonance_does_not_show_in_short_holds():
    """It rises within a few holds, but rings for days, as a daily cycle does."""
    ringing = Dynamics((Response(lag=600.0, frequency=math.tau / 288),))
    assert ringing.lag < 8 * 12
    assert not ringing.shows_in(12)
    assert ringing.shows_in(100)


def test_odds_that_would_do_at_first_are_no_proof_after_a_long_look():
    early, late = [], []
    for seed in range(30):
        random = np.random.default_rng(seed)
        sent = dither(random)
        record = record_of(sent, sent @ SLOPE + random.normal(0, 0.37, len(sent)))
        early.append(learnt(record, jumps=1)[0].responds)
        late.append(learnt(record._replace(dropped=100_000), jumps=1)[0].responds)
    assert 0 < sum(late) <= sum(early) - 4


def test_a_response_that_outlasts_many_holds_needs_more_evidence():
    random = np.random.default_rng(0)
    sent = 3 * dither(random, 288, dwell=12)
    record = record_of(sent, lagged(sent @ SLOPE, 30) + random.normal(0, 0.01, len(sent)))
    free, hourly = (learnt(record, jumps=1, longest_hold=hold)[0] for hold in (np.inf, 12))
    assert free.responds
    assert hourly.evidence < free.evidence - 4


def test_rows_that_are_left_out_leave_a_gap_and_keep_the_others():
    record = record_of(dither(np.random.default_rng(0), 6), np.arange(6.0))
    left = record.leaving_out(np.isin(np.arange(6), [1, 2, 5]))
    assert left.rows.values[:, 0].tolist() == [0, 3, 4]
    assert left.rows.after_gap.tolist() == [False, True, False]
    assert (left.total, left.interrupted) == (6, True)
    assert left.sent[left.holds_of_rows] == pytest.approx(record.sent[[0, 3, 4]])


@pytest.mark.parametrize("on_signal", [False, True])
def test_late_readings_may_make_more_rows_than_there_were_holds(on_signal):
    random, record = np.random.default_rng(0), Record.empty(2, 1)
    for _ in range(4):  # Each period's last reading comes in the next.
        ticks = np.arange(-1.0 if record.size else 0.0, 7)
        costs = random.normal(size=(len(ticks), 1))
        period = PeriodData(dither(random, 8, dwell=2), np.arange(0.0, 8, 2), ticks, costs)
        record = record.after_period(period)
    assert record.size > len(record.sent)
    view = Viewpoint(np.zeros(2), record.now, np.zeros(0), np.zeros((0, 2)), np.zeros(0), np.inf)
    known = Knowledge(Dynamics((Response(2.0),), on_signal=on_signal))
    assert np.isfinite(learn(known, record, 0, view, moving=True)[1].slope).all()


def test_a_plant_that_has_responded_before_is_proven_again_as_easily_as_at_first():
    random = np.random.default_rng(0)
    sent = 3 * dither(random, 288, dwell=12)
    record = record_of(sent, lagged(sent @ SLOPE, 30) + random.normal(0, 0.01, len(sent)))
    view = learnt(record, jumps=1, longest_hold=12)[1].view
    strong = learnt(record_of(sent, sent @ SLOPE + random.normal(0, 0.01, len(sent))))[0]
    again, first = (
        learn(k, record, 0, view, True)[0] for k in (strong.without_rows(), Knowledge())
    )
    assert again.evidence > first.evidence + 4
