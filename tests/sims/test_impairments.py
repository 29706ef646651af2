import math

import numpy as np
import pytest

from plant_sims import Impairments, PlantError, Simulation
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


@pytest.mark.parametrize(
    "setting",
    [{"noise": -1}, {"loss": 1.5}, {"lag": math.nan}, {"drift": "1"}, {"resolution": [1, 1]}],
)
def test_a_bad_impairment_is_named(setting):
    with pytest.raises(PlantError, match=next(iter(setting))):
        squarer(**setting)


@pytest.mark.parametrize("inputs", [[], [1, 2], [math.nan]])
def test_a_bad_set_point_is_refused(inputs):
    with pytest.raises(PlantError, match="1 finite inputs"):
        squarer().apply(0, inputs)
