import json

import numpy as np
import pytest

from prli_controller.core.saving.checkpoint import capture, revive
from prli_controller.core.saving.snapshot import StateMismatch
from tests.support.virtual import BEST, Rig, descent, paper_cost, tables


def through_json(data):
    return json.loads(json.dumps(data, allow_nan=False))


def settled(config):
    rig = Rig(config, noise=0.01)
    rig.run(1000)
    return rig


@pytest.mark.parametrize("make", [tables, descent])
def test_a_restart_goes_on_from_the_optimum_without_a_bump(make):
    again = Rig(make(), noise=0.01, seed=1)
    again.loop.restore(through_json(settled(make()).loop.snapshot()))
    assert np.abs(again.run(1000) - BEST).max() < 0.8
    assert again.loop.status()["gain"] > 25


@pytest.mark.parametrize("mode", ["paused", "manual", "tripped"])
def test_a_restart_keeps_the_mode_and_its_output(mode):
    config = tables(each={"safe": -3.0})
    rig = settled(config)
    if mode == "tripped":
        rig.loop.trip(rig.t, "too hot")
    else:
        rig.loop.command(rig.t, mode.removesuffix("d"), {"u1": 7.0})
    output = rig.run(1)[0]
    again = Rig(config)
    again.loop.restore(through_json(rig.loop.snapshot()))
    assert (again.run(50) == output).all()
    assert (again.loop.mode, again.loop.reason) == (mode, rig.loop.reason)


@pytest.mark.parametrize(
    ("config", "explanation"),
    [
        (tables(count=2), "inputs = .*u2"),
        (tables(each={"unit": "V"}), "units"),
        (tables(cost={"goal": "maximize"}), "cost.goal = minimize"),
        (tables(cost={"value": "power"}), "cost.value"),
        (tables(each={"max": 2.0}), "u2 = .* outside"),
        (tables(feasible={"kind": "ball", "radius": 1.0}), "feasible set"),
    ],
)
def test_a_state_that_does_not_fit_is_explained_and_unused(config, explanation):
    loop = Rig(config).loop
    with pytest.raises(StateMismatch, match=explanation):
        loop.restore(settled(tables()).loop.snapshot())
    assert not loop.estimate.any()


@pytest.mark.parametrize(
    "damage",
    [{"version": 2}, {"sent": [1.0]}, {"held": [np.nan] * 3}, {"mode": "x"}, {"memory": 3}],
)
def test_a_damaged_state_is_refused(damage):
    loop = Rig(tables()).loop
    with pytest.raises(StateMismatch):
        loop.restore(loop.snapshot() | damage)


def test_a_state_of_format_1_opens_whole():
    """This literal is what release 1 writes. It must never be edited."""
    memory = {"lag": 4.5, "dead_time": 2.0, "on_cost": 1.0}
    learnt = {"curvature_0": 2.0, "curvature_1": 1.0, "noise": 0.01}
    stored = {
        "version": 1,
        "inputs": ["u0", "u1"],
        "units": ["", ""],
        "goal": "minimize",
        "cost": "cost",
        "interval": 0.02,
        "mode": "tripped",
        "reason": "too hot",
        "tripped_by_level": True,
        "estimate": [1.0, -1.0],
        "sent": [0.5, -1.0],
        "held": [0.0, -1.0],
        "home": [3.0, 3.0],
        "seq": 900,
        "jumps": 40,
        "start_cost": 11.5,
        "memory": memory | learnt,
    }
    loop = Rig(tables(count=2)).loop
    loop.restore(stored)
    assert loop.snapshot().items() >= {k: v for k, v in stored.items() if k != "memory"}.items()
    assert loop.snapshot()["memory"].items() >= memory.items()


def test_a_reload_obeys_narrower_limits_and_keeps_searching():
    old, new = settled(tables()), Rig(tables(each={"max": 3.0}), noise=0.01)
    new.loop.take_over(old.t, old.loop)
    new.t = old.t
    assert new.run(1000).max() <= 3
    assert new.loop.estimate == pytest.approx([2, -1, 3], abs=0.1)


@pytest.mark.parametrize(("level", "mode"), [(70.0, "tripped"), (85.0, "seeking")])
def test_a_reload_holds_the_last_value_to_a_new_trip_level(level, mode):
    def guarded(level):
        heat = {"name": "heat", "hold": True, "trip_above": level}
        return Rig(tables(each={"safe": -3.0}, signals=[heat]))

    old, new = guarded(90.0), guarded(level)
    old.loop.tell_signals(0.0, {"heat": 80.0})
    old.run(100)
    new.loop.take_over(old.t, old.loop)
    new.t = old.t
    assert (new.run(10) == -3).all() == (mode == "tripped")
    assert new.loop.mode == mode


@pytest.mark.parametrize(
    "config",
    [
        tables(),
        tables(each={"max_rate": 20.0, "resolution": 0.01}, dither={"shape": "odd"}),
        tables(optimizer={"kind": "nesterov"}, feasible={"kind": "ball", "radius": 3.0}),
        tables(cost={"value": "cost + 0.1 * u0"}),
    ],
)
@pytest.mark.parametrize("when", [3, 77, 400])
def test_a_checkpoint_continues_bit_for_bit(config, when):
    first, second = Rig(config, noise=0.01), Rig(config, noise=0.01)
    first.run(when, lambda u: {"cost": first.cost(u)})
    revive(second.loop, through_json(capture(first.loop)))
    second.t = first.t
    assert (first.run(300) == second.run(300)).all()


def test_a_checkpoint_at_any_tick_of_a_search_off_a_plateau_continues_bit_for_bit():
    for seed in range(4):
        config = tables(dither={"seed": seed})
        plain, revived = (Rig(config, lambda u: min(paper_cost(u), -5.0), 0.1, seed) for _ in "ab")
        for _ in range(80):
            data, revived.loop = through_json(capture(revived.loop)), Rig(config).loop
            revive(revived.loop, data)
            assert (plain.run(1) == revived.run(1)).all()


def test_a_checkpoint_cannot_name_a_foreign_class():
    loop = Rig(tables()).loop
    data = capture(loop)
    data["fields"]["gain"]["class"] = "subprocess:Popen"
    with pytest.raises(ValueError, match="not a part of the core"):
        revive(loop, data)
