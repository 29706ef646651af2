"""Reloads and restarts keep what was learnt."""

import pytest

from prli_controller import ConfigError, Controller
from tests.support.heater import TEMP, Heater, cost, tables

FOUND_STEP = {"optimizer": {"kind": "heavy_ball"}}


def noisy(**changes):
    rig = Heater(**changes)
    rig.cost = lambda u: {"cost": cost(u) + 0.05 * rig.random.normal(), "temp": 20.0}
    return rig


@pytest.mark.parametrize("tuning", [{}, FOUND_STEP], ids=["auto", "heavy ball"])
def test_a_reload_that_leaves_the_search_alone_changes_no_set_point(tuning):
    plain, reloaded = noisy(tuning=tuning), noisy(tuning=tuning)
    assert plain.values(105) == reloaded.values(105)
    signals = [TEMP | {"trip_above": 99.0}, {"name": "door"}]
    reloaded = reloaded.reloaded({"safe": 5.0}, {"trip_after": 60.0}, signals, tuning)
    assert plain.values(100) == reloaded.values(100)


@pytest.mark.parametrize("tuning", [{}, FOUND_STEP], ids=["auto", "heavy ball"])
def test_a_start_that_only_goes_to_safe_keeps_what_was_learnt(tuning):
    rig = noisy(tuning=tuning)
    rig.values(600)
    memory = rig.loop.snapshot()["memory"]
    for _ in range(2):
        rig = rig.restarted(tuning=tuning)
        rig.loop.stop(0.0)
        rig.values(3)
    assert rig.loop.snapshot()["memory"] == memory != {}


def test_a_fixed_rule_keeps_the_step_that_it_found():
    rig = noisy(tuning=FOUND_STEP)
    rig.values(1500)
    rig = rig.restarted(tuning=FOUND_STEP)
    rig.values(200)
    assert max(abs(estimate[0] - 60) for estimate in rig.estimates) < 0.5


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"keep_below": 95}, r"keep_below: 95 would trip"),
        ({"keep_above": 96}, r"keep_above: 96 would trip"),
        ({"trip_below": 5, "keep_above": 5}, r"keep_above: 5 would trip"),
        ({"keep_above": 50, "keep_below": 50}, r"keep_below: 50 is not above keep_above"),
        ({"keep_below": 50, "context": True}, r"context: .* no keep level"),
    ],
)
def test_keep_levels_that_cannot_work_are_refused(keys, problem):
    with pytest.raises(ConfigError, match=rf"signals\[0\].{problem}"):
        Controller.from_config(tables(signals=[TEMP | keys], tuning={}))
