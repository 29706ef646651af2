import math
from dataclasses import fields

import numpy as np
import pytest

from plant_sims import Impairments, PlantError, Simulation
from plant_sims.arguments import build_parser
from plant_sims.catalogue import FunctionPlant


def squarer(seed=0, **impairments):
    plant = FunctionPlant(lambda u: {"cost": u[0] ** 2, "position": u[0]}, inputs=1)
    return Simulation(plant, Impairments(**impairments), seed)


def readings_at_two(count=4000, **settings):
    simulation = squarer(**settings)
    simulation.apply(0, [2])
    return [(simulation.read(t) or {}).get("cost") for t in range(count)]


@pytest.mark.parametrize("steps", [1, 7, 200])
def test_lag_acts_before_the_plant_and_sensor_lag_after_it(steps):
    risen = 1 - math.exp(-1)
    for setting, expected in (("lag", (2 * risen) ** 2), ("sensor_lag", 4 * risen)):
        simulation = squarer(**{setting: 3})
        simulation.apply(0, [2])
        costs = [simulation.read(t)["cost"] for t in np.linspace(0, 3, steps + 1)]
        assert (costs[0], costs[-1]) == pytest.approx((0, expected))


def test_both_lags_in_series():
    simulation = squarer(lag=1, sensor_lag=1)
    simulation.apply(0, [1])
    t = 2
    exact = 1 - 2 * t * math.exp(-t) - math.exp(-2 * t)
    assert simulation.read(t)["cost"] == pytest.approx(exact, rel=0.01)


def test_a_dead_time_of_whole_samples_never_slips():
    simulation = squarer(dead_time=0.3)
    seen = []
    for tick in range(100):
        simulation.apply(tick * 0.1, [tick / 10])
        seen.append(round(10 * simulation.read(tick * 0.1)["position"]))
    assert seen == [0, 0, 0, *range(97)]


def test_drift_of_level_and_gain():
    assert readings_at_two(3, drift=-0.5) == [4, 3.5, 3]
    assert readings_at_two(4, gain_drift=-0.5) == [4, 2, 0, 0]


def test_noise_has_its_size_and_follows_the_seed():
    costs = readings_at_two(noise=0.3)
    assert (np.mean(costs), np.std(costs)) == pytest.approx((4, 0.3), abs=0.02)
    assert readings_at_two(10, noise=0.3) == costs[:10] != readings_at_two(10, noise=0.3, seed=1)


def test_lost_and_wild_readings_have_their_shares():
    assert readings_at_two(loss=0.25).count(None) == pytest.approx(1000, rel=0.1)
    errors = np.abs(np.subtract(readings_at_two(wild=0.1, wild_size=100), 4))
    assert np.count_nonzero(errors) == pytest.approx(400, rel=0.15)
    assert 50 <= errors[errors > 0].min() < errors.max() <= 150


def test_actuator_and_sensor_round_and_the_actuator_saturates():
    simulation = squarer(resolution=[0.5], quantum=2)
    simulation.apply(0, [1.4])
    assert simulation.read(0) == {"cost": 2, "position": 1.5}
    simulation.apply(1, [99])
    assert simulation.read(1)["position"] == 10


def positions(times, **settings):
    """After a step from 0 to 2."""
    simulation = squarer(**settings)
    simulation.apply(0, [2])
    return np.array([simulation.read(t)["position"] for t in times])


@pytest.mark.parametrize(
    ("settings", "denominator", "tolerance"),
    [
        ({"lag": 2, "lag_stages": 3}, [8, 12, 6, 1], 1e-9),
        ({"resonance": math.tau, "damping": 0.1}, [1, 0.2, 1], 1e-9),
        ({"resonance": math.tau, "lag": 2}, np.polymul([1, 0.4, 1], [2, 1]), 0.005),
    ],
)
@pytest.mark.parametrize("steps", [5, 200])
def test_chains_and_resonances_have_the_textbook_step_response(
    settings, denominator, tolerance, steps
):
    from scipy import signal

    times, exact = signal.step(([2], denominator), T=np.linspace(0, 12, steps))
    assert positions(times, **settings) == pytest.approx(exact, abs=tolerance)


def test_a_ringing_actuator_stops_at_its_limit_and_rests_after_any_wait():
    simulation = squarer(resonance=1, damping=0.01, lag=1e-3, lag_stages=10)
    simulation.apply(0, [9])
    assert simulation.read(0.5)["position"] == 10
    assert simulation.read(1e200)["position"] == 9


def test_a_rate_limit_ramps_and_a_lag_trails_the_ramp():
    assert positions([0, 1, 3, 4, 9], max_rate=0.5) == pytest.approx([0, 0.5, 1.5, 2, 2])
    trailing = 0.5 * (3 - (1 - math.exp(-3)))
    assert positions([3], max_rate=0.5, lag=1) == pytest.approx([trailing], rel=1e-3)


def test_play_swallows_a_turn_back():
    simulation = squarer(play=1)
    seen = []
    for t, value in enumerate([0.4, 3, 2.1, 1, 1.5, 4]):
        simulation.apply(t, [value])
        seen.append(simulation.read(t)["position"])
    assert seen == [0, 2.5, 2.5, 1.5, 1.5, 3.5]


def test_each_input_may_have_its_own_lag_and_dead_time():
    plant = FunctionPlant(lambda u: {"cost": u[0], "second": u[1], "third": u[2]}, inputs=3)
    simulation = Simulation(plant, Impairments(dead_time=[3, 1, 0], lag=[0, 2, 0]))
    simulation.apply(0, [1, 1, 1])
    simulation.apply(2, [5, 1, 5])
    assert list(simulation.read(2.5).values()) == pytest.approx([0, 1 - math.exp(-0.75), 5])
    assert [simulation.read(t)["cost"] for t in (3, 4.9, 5)] == [1, 1, 5]


@pytest.mark.parametrize("memory", [2, 10])
def test_a_wander_has_its_size_and_forgets_in_its_time(memory):
    level = np.subtract(readings_at_two(level_wander=0.5, weather_time=memory), 4)
    factor = np.log(np.divide(readings_at_two(factor_wander=0.5, weather_time=memory), 4))
    for course in (level, factor):
        assert course.std() == pytest.approx(0.5, rel=0.12)
        kept = np.corrcoef(course[memory:], course[:-memory])[0, 1]
        assert kept == pytest.approx(1 / math.e, abs=0.1)
    assert np.exp(factor).mean() == pytest.approx(1, abs=0.1)


def test_loads_and_steps_switch_at_their_pace():
    assert readings_at_two(8, load=-1, load_cycle=4) == [4, 4, 3, 3, 4, 4, 3, 3]
    loaded, stepped = (
        readings_at_two(weather_time=20, **{k: 0.5}) for k in ("load", "factor_step")
    )
    assert set(loaded) == {4, 4.5}
    assert (min(stepped), max(stepped)) == pytest.approx((2, 6), abs=0.2)
    for costs in (loaded, stepped):
        assert np.count_nonzero(np.diff(costs)) == pytest.approx(200, rel=0.2)


def test_night_ends_in_a_dawn_and_returns_after_a_day():
    assert readings_at_two(4, night=2) == [0, 0, 4, 4]
    cycle = [0, 0, 0, 2, 4, 4, 4, 2]
    assert readings_at_two(16, night=2, dawn=2, day=2) == pytest.approx(2 * cycle)


def test_weather_passes_the_sensors_lag_and_spares_other_signals_and_the_noise():
    assert readings_at_two(4, night=2, sensor_lag=1)[3] == pytest.approx(4 * (1 - 1 / math.e))
    assert positions([0, 1], night=5, level_wander=1).tolist() == [2, 2]
    weather = np.subtract(readings_at_two(20, level_wander=1), 4)
    both = readings_at_two(20, level_wander=1, noise=1)
    assert both - weather == pytest.approx(readings_at_two(20, noise=1))


def test_every_impairment_is_a_flag_with_the_same_default():
    def from_flags(*flags):
        parsed = build_parser().parse_args(["serial", "wind", *flags])
        return Impairments(
            **{each.name: getattr(parsed, each.name) for each in fields(Impairments)}
        )

    assert from_flags() == Impairments()
    given = from_flags("--lag", "1,2", "--lag-stages", "3", "--load", "-2")
    assert given == Impairments(lag=[1, 2], lag_stages=3, load=-2)


@pytest.mark.parametrize(
    "setting",
    [
        {"noise": -1},
        {"loss": 1.5},
        {"lag": math.nan},
        {"drift": "1"},
        {"resolution": [1, 1]},
        {"dead_time": [1, 1]},
        {"play": [-1]},
        {"noise": [1]},
        {"lag_stages": 2.5},
        {"damping": 1},
        {"day": 10},
    ],
)
def test_a_bad_impairment_is_named(setting):
    with pytest.raises(PlantError, match=next(iter(setting))):
        squarer(**setting)


@pytest.mark.parametrize("inputs", [[], [1, 2], [math.nan]])
def test_a_bad_set_point_is_refused(inputs):
    with pytest.raises(PlantError, match="1 finite inputs"):
        squarer().apply(0, inputs)
