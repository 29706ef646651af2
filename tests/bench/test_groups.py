"""Weather and mechanics do to a run what their names say, and the report counts what it says."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.regret import product, report
from benchmarks.regret.landscape import Landscape
from benchmarks.regret.mechanics import Actuator, Response
from benchmarks.regret.run import Run
from benchmarks.regret.scenarios import Scenario
from benchmarks.regret.weather import TWILIGHT, conditions_of

PLAIN = Scenario("plain", 2, layout=1, noise=0, samples=400)
BEST = Landscape(PLAIN, 0).centres[0]


def follow(scenario, path):
    """The run and its readings, with the inputs at `path(run)`."""
    readings = []

    def seeker(run):
        while True:
            readings.append(run.sample(path(run)))

    return Run(scenario, 0).play(seeker), np.array(readings)


def weather(**changes):
    return conditions_of(replace(PLAIN, samples=40_000, **changes), 0)


def step_response(**changes):
    response = Response(replace(PLAIN, **changes), np.zeros(2))
    return np.array([response.follow(np.ones(2)) for _ in range(60)])


def test_a_wander_has_its_size_and_memory():
    level = weather(level_wander=0.3, memory=20).level
    factor = weather(factor_wander=0.3, memory=20).factor
    for course in (level, np.log(factor)):
        assert course.std() == pytest.approx(0.3, rel=0.1)
        assert np.corrcoef(course[20:], course[:-20])[0, 1] == pytest.approx(1 / math.e, abs=0.06)
    assert factor.mean() == pytest.approx(1, abs=0.03)


def test_loads_and_steps_switch_at_their_pace():
    def switches(course):
        return np.count_nonzero(np.diff(course))

    assert switches(weather(loads=1, memory=100).level) == pytest.approx(3 * 400, rel=0.1)
    assert switches(weather(cycling_load=1, cycle=40).level) == pytest.approx(2000, abs=1)
    factor = weather(factor_step=0.5, memory=100).factor
    assert switches(factor) == pytest.approx(400, rel=0.15)
    assert (factor.min(), factor.max()) == pytest.approx((0.5, 1.5), abs=0.02)


def test_a_level_moves_the_reading_through_the_sensors_lag_but_not_the_regret():
    scenario = replace(PLAIN, cycling_load=2, cycle=200, sensor_lag=5)
    run, readings = follow(scenario, lambda run: BEST)
    assert run.regret == 0
    assert np.ptp(readings[100:]) == pytest.approx(2, rel=1e-3)
    assert abs(np.diff(readings[100:])).max() == pytest.approx(2 * -math.expm1(-1 / 5), rel=1e-3)


def test_at_night_inputs_show_nothing_and_cost_nothing():
    scenario = replace(PLAIN, night=100, samples=100 + TWILIGHT + 1)
    run, readings = follow(scenario, lambda run: run.start * (run.count > 50))
    assert np.ptp(readings[:100]) == run.regrets()[:100].max() == 0
    assert run.worst_sample() == run.regrets()[-1] == pytest.approx(1)


def test_chains_and_resonances_have_the_textbook_step_response():
    natural = math.tau / 12
    system = ([natural**2], [1, 2 * 0.15 * natural, natural**2])
    _, exact = signal.step(system, T=np.arange(61))
    assert step_response(resonance=12, damping=0.15)[:, 0] == pytest.approx(exact[1:])
    pace = -math.expm1(-1 / 5)
    chained = signal.lfilter([pace**3], np.poly([1 - pace] * 3), np.ones(60))
    assert step_response(input_lag=5, lags_in_chain=3)[:, 0] == pytest.approx(chained)


def test_unlike_inputs_span_the_lags_and_dead_times():
    assert sorted(step_response(dead_time=8, unlike=True).argmax(axis=0)) == [0, 8]
    assert sorted(step_response(input_lag=10, unlike=True)[9]) == pytest.approx([1 - 1 / math.e, 1])


@pytest.mark.parametrize(
    ("change", "positions"),
    [({"play": 0.2}, [0.5, 0.7, 0.7, 0.3]), ({"max_rate": 0.1}, [0.55, 0.65, 0.65, 0.55])],
)
def test_an_actuator_has_its_play_and_rate(change, positions):
    actuator = Actuator(replace(PLAIN, **change), np.array([0.5]))
    moves = [actuator.move(np.array([u]))[0] for u in (0.55, 0.8, 0.65, 0.2)]
    assert moves == pytest.approx(positions)


def test_an_idle_input_does_nothing():
    excess = Landscape(replace(PLAIN, inputs=3, idle=1), 0).excess
    assert excess(np.array([0.1, 0.1, 0.4])) == excess(np.array([0.1, 0.1, 0])) > 0


@pytest.mark.parametrize(
    ("levels", "moves", "allowed"),
    [
        (0, [1, 1, -1], True),
        (0, [1, 1.01], False),
        (0, [0, 0, 2], False),
        (50, [0, 2, 0, -2], True),
        (50, [0, 2, 2], False),
        (50, [0, 0, 0, 0, 4], False),
    ],
)
def test_the_limit_check_covers_the_rate(levels, moves, allowed):
    run = Run(replace(PLAIN, max_rate=0.01, levels=levels), 0)
    sent = 100 * run.start + np.cumsum(moves)[:, None]
    if allowed:
        product.check_limits(sent, run)
    else:
        with pytest.raises(product.LimitBroken, match=f"sample {len(moves) - 1} "):
            product.check_limits(sent, run)


def test_the_report_counts_relapses_the_worst_sample_and_changes():
    def stray_at(sample):
        return lambda run: BEST + 2 * (run.start - BEST) * (run.count == sample)

    runs = [follow(PLAIN, stray_at(sample))[0] for sample in (50, 199, 200)]
    runs[0].settled_at = runs[2].settled_at = 200
    result = report.Result.of(runs, {})
    assert (result.relapses, result.changes) == (1, [0, 0.01])
    assert result.worst_sample == pytest.approx(runs[0].excesses()[50])
    assert result.worst_sample > 1
