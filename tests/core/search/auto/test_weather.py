"""Weather, nights, neighbours and idle inputs must not mislead the search."""

import numpy as np
import pytest

from prli_controller import Controller
from tests.support.seeds import on_most_seeds
from tests.support.steered import Steered, bowl, config
from tests.support.virtual import BEST, Rig, paper_cost, tables

START_EXCESS = 31.5


def excesses(points):
    return np.array([paper_cost(u) + 20 for u in points]) / START_EXCESS


def wander(random, count, memory):
    values = random.normal(size=count) * np.sqrt(2 / memory)
    for k in range(1, count):
        values[k] += (1 - 1 / memory) * values[k - 1]
    return values


WEATHERS = {
    "wandering level": lambda r, n: (1, 30 * wander(r, n, 60)),
    "switching load": lambda r, n: (1, 50 * ((r.random(n) < 0.02).cumsum() % 2)),
    "wandering factor": lambda r, n: (np.exp(0.3 * wander(r, n, 60)), 0),
}


@pytest.mark.parametrize("weather", WEATHERS)
@on_most_seeds
def test_the_optimum_is_found_and_kept_in_weather(weather, seed):
    random = np.random.default_rng(3 + seed)
    factor, level = (np.broadcast_to(each, 901) for each in WEATHERS[weather](random, 901))
    rig = Rig(tables(dither={"seed": seed}), noise=0.1, seed=seed)
    rig.run(900, lambda u: factor[len(rig.sent)] * (paper_cost(u) - 20) + level[len(rig.sent)])
    assert excesses(rig.sent[300:]).mean() < 0.03
    assert excesses(rig.estimates[300:]).max() < 0.1
    assert rig.loop.status()["dead_time"] == 0


@pytest.mark.parametrize(("night_noise", "drift"), [(0.0, 1.2), (0.1, 0.3)])
@on_most_seeds
def test_a_night_is_flat_and_dawn_is_followed_at_once(night_noise, drift, seed):
    """Readings that stand exactly still let it stray further. The start is 5 away."""
    rig = Rig(tables(dither={"seed": seed}), seed=seed)
    rig.run(700, lambda u: paper_cost(u) - 400 + rig.random.normal(0, 0.1))
    rig.run(1500, lambda u: rig.random.normal(0, night_noise))
    status = rig.loop.status()
    assert (status["flat"], status["settled"]) == (True, False)
    assert rig.loop.estimate == pytest.approx(BEST, abs=drift)
    rig.run(120, lambda u: paper_cost(u + 2) - 400 + rig.random.normal(0, 0.1))
    assert rig.loop.estimate == pytest.approx(BEST - 2, abs=0.3)
    kinds = [event.kind for event in rig.loop.drain_events()]
    assert kinds.index("settled") < kinds.index("flat")


@pytest.mark.parametrize("noise", [0.1, 0.0])
def test_a_quiet_plant_is_seldom_written_to(noise):
    sent = Rig(tables(), noise=noise).run(3000)[1000:]
    assert np.diff(sent, axis=0).any(axis=1).mean() < 0.04


def test_an_idle_input_stays_near_its_start():
    rig = Rig(tables(count=4), lambda u: paper_cost(u[:3]), noise=0.3)
    rig.run(1200)
    assert rig.loop.estimate[:3] == pytest.approx(BEST, abs=0.3)
    assert abs(rig.loop.estimate[3]) < 1


@on_most_seeds
def test_many_inputs_near_their_optimum_are_not_thrown_far(seed):
    random = np.random.default_rng(seed)
    best, weights = random.choice([-1.5, 1.5], 14), np.geomspace(1, 20, 14)
    rig = Rig(tables(count=14), lambda u: (u - best) ** 2 @ weights, 1.0, seed)
    costs = (rig.run(200) - best) ** 2 @ weights
    assert costs.max() < 2 * costs[0]
    assert costs[-30:].mean() < 0.05 * costs[0]


def test_controllers_that_share_a_plant_reach_the_joint_optimum():
    inputs = tables()["inputs"]
    each = [Controller.from_config({"inputs": [one], "timing": {"interval": 1}}) for one in inputs]
    for t in range(600):
        cost = paper_cost(np.concatenate([controller.ask(t) for controller in each]))
        for controller in each:
            controller.tell(t + 0.9, cost)
    assert excesses([np.concatenate([controller.estimate for controller in each])]) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_a_large_load_does_not_send_it_back_to_where_the_optimum_once_was(seed):
    def plant(u, k):
        way = min(k / 1200, 1)
        excess = bowl(u, 0.25 + 0.5 * way)
        return {"cost": excess + 0.1 * way + 8 * (k > 1200), "excess": excess}

    run = Steered(config((0.4, 0.4), dither={"seed": seed}), plant, {"cost": 0.05}, seed)
    assert run.run(1400).true("excess")[1200:].max() < 1.2
