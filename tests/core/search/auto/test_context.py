"""Context signals. The load moves the optimum, and adds to the cost far more than is to be won."""

import math

import numpy as np
import pytest

from tests.support.steered import LOAD, Steered, bowl, config, load_at, loaded

# Standing still at the mean optimum loses about 0.047.
CLOSE = 0.008


def test_it_follows_the_optimum():
    assert loaded().run(500).true("excess")[-200:].mean() < CLOSE


def test_the_model_that_is_shown_follows_too():
    run, misses = loaded().run(400), []
    for _ in range(40):
        status = run.run(5).status
        for name, curve in status["model"].items():
            misses.append(np.mean(curve["at"]) - status["estimate"][name])
    assert np.quantile(np.abs(misses), 0.9) < 0.03


def test_one_wild_value_moves_nothing():
    run = loaded(told=lambda k: 65535 if k == 400 else load_at(k)).run(550)
    assert run.true("excess")[380:].max() < 0.1
    assert run.true("excess")[-100:].mean() < CLOSE


def test_a_signal_that_comes_late_or_is_lost_stops_nothing():
    run = loaded(told=lambda k: None if k < 30 or 400 < k < 500 else load_at(k)).run(490)
    assert run.status["mode"] == "seeking"
    assert run.run(410).true("excess")[-200:].mean() < 2 * CLOSE


def test_a_useless_signal_does_little_harm():
    assert loaded(load=lambda k: 0, told=load_at).run(400).true("excess")[-200:].mean() < CLOSE / 2


def test_a_step_far_beyond_the_range_is_soon_caught_up_with():
    run = loaded(load=lambda k: 0.1 * load_at(k) + 2 * (k > 400)).run(550)
    assert run.true("excess")[-80:].mean() < 2 * CLOSE


def test_each_of_several_signals_gets_its_own_rule():
    def plant(u, k):
        load, air = load_at(k), load_at(1.7 * k + 99)
        excess = bowl(u, [0.6 + 0.15 * load, 0.5 + 0.1 * air])
        return {"cost": excess - air, "excess": excess, "load": load, "air": 1000 + 50 * air}

    run = Steered(config((0.2, 0.3), LOAD, LOAD | {"name": "air"}), plant).run(500)
    assert run.true("excess")[-200:].mean() < CLOSE


def test_the_signal_may_be_part_of_the_cost():
    def plant(u, k):
        load, excess = 2 + load_at(k), bowl(u, 0.6 + 0.15 * load_at(k))
        return {"power": load * (3 - excess), "excess": excess, "load": load}

    tables = config((0.2, 0.3), LOAD, cost={"value": "power / load", "goal": "maximize"})
    assert Steered(tables, plant, {"power": 0.01}).run(400).true("excess")[-200:].mean() < CLOSE


@pytest.mark.parametrize(("moves_optimum", "moves_limit"), [(0.2, 0), (0, 0.15)])
def test_following_keeps_a_limit(moves_optimum, moves_limit):
    def plant(u, k):
        load = math.sin(k / 30)
        cost = bowl(u, [0.55 + moves_optimum * load, 0.55])
        return {"cost": cost, "load": load, "heat": u.sum() + moves_limit * load}

    tables = config((0.2, 0.3), LOAD, {"name": "heat", "keep_below": 1.0})
    heat = Steered(tables, plant, {"heat": 0.005}).run(600).true("heat")[300:]
    assert heat.max() < 1.05
    assert np.median(heat) > 0.95
