"""The way to `safe`, and where the inputs stand around outages, reloads and restarts."""

import math

import numpy as np
import pytest

from prli_controller import Controller
from tests.support.heater import Heater, tables
from tests.support.virtual import Rig

PUMP = {"name": "pump", "min": 10.0, "max": 90.0, "start": 50.0}


def with_pump(heater=None, pump=None, **others):
    inputs = [*tables(heater)["inputs"], PUMP | (pump or {})]
    return Heater(inputs=inputs, timing={"period": 16.0}, **others)


def asks_until_safe(loop, times):
    return next(t for t in times if loop.ask(t)[0] == 0)


def test_a_trip_is_as_quick_as_a_stop_whatever_the_interval():
    rig = Heater({"max_rate": 60.0}, {"interval": 10.0}).rest_at(60.0)
    rig.loop.ask(rig.t)
    rig.say(temp=150.0)
    times = np.arange(rig.t, rig.t + 10, rig.loop.limiter.ramp_step)
    assert asks_until_safe(rig.loop, times) == rig.t + 1


@pytest.mark.parametrize("interval", [1.0, 0.02])
def test_jitter_does_not_slow_the_ramp_on_a_grid(interval):
    limits = {"max": 100.0, "start": 100.0, "max_rate": 1 / interval, "resolution": 1.0}
    controller = Controller.from_config(tables(limits, {"interval": interval}))
    jitter = np.random.default_rng(0).normal(0, 50e-6, 101)
    controller.ask(jitter[0])
    controller.tell(0, {"temp": 150})
    ramp = [controller.ask(tick * interval + jitter[tick])[0] for tick in range(1, 101)]
    assert ramp == list(range(99, -1, -1))


@pytest.mark.parametrize("step", [-3600.0, -1e9, 1e6, 1e300])
def test_a_trip_goes_to_safe_at_its_rate_after_the_callers_clock_steps(step):
    rig = Heater({"max_rate": 10.0}).rest_at(60.0)
    rig.loop.ask(rig.t + step)
    rig.t += step if step < 0 else 0
    rig.say(temp=150.0)
    assert [value for value in rig.values(8) if value < 60][:6] == [50, 40, 30, 20, 10, 0]


def test_a_tripped_controller_raises_for_a_time_that_cannot_ramp():
    controller = Controller.from_config(tables({"max_rate": 10.0}))
    assert controller.ask(math.nan) == [30]
    controller.tell(0, {"temp": 150})
    with pytest.raises(ValueError, match="no time"):
        controller.ask(math.nan)


@pytest.mark.parametrize("how", ["trip", "stop"])
def test_a_trip_before_the_first_set_point_never_sends_the_start(how):
    rig = with_pump({"max_rate": 1.0}, {"safe": 90.0, "max_rate": 1.0})
    rig.loop.set_connected(0.0, False)
    rig.go_silent(2)
    rig.say(temp=150.0) if how == "trip" else rig.loop.stop(rig.t)
    rig.loop.set_connected(rig.t, True)
    assert rig.go_silent(1).tolist() == [[0, 90]]


def test_an_input_that_was_sent_while_tripped_is_no_longer_assumed():
    rig = with_pump(pump={"read_back": True})
    rig.loop.set_connected(0.0, False, ["pump"])
    rig.say(temp=150.0)
    rig.go_silent(1)
    assert rig.loop.snapshot()["unplaced"] == ["pump"]


def test_a_state_from_before_the_list_of_unplaced_inputs_ramps_from_its_set_point():
    stored = Heater({"max_rate": 10.0}).rest_at(60.0).loop.snapshot()
    del stored["unplaced"]
    for seq, ramp in ((stored["seq"], [60, 50]), (0, [0, 0])):
        rig = Heater({"max_rate": 10.0})
        rig.loop.restore(stored | {"seq": seq})
        rig.loop.stop(0.0)
        assert rig.values(2) == ramp


@pytest.mark.parametrize("restart", [False, True])
def test_a_pause_before_the_first_read_back_leaves_the_pump_where_it_stands(restart):
    pump = {"min": 10.0, "start": None, "safe": None, "read_back": True}
    rig = Heater(pump)
    rig.command("pause")
    rig = rig.restarted(pump) if restart else rig
    rig.loop.adopt(0.0, {"heater": math.nan})
    rig.loop.adopt(0.0, {"heater": 45.0})
    assert rig.values(5) == [45] * 5


def test_a_manual_value_outweighs_a_first_read_back():
    rig = Heater({"max_rate": 10.0})
    rig.command("manual", heater=70.0)
    rig.loop.adopt(0.0, {"heater": 45.0})
    assert rig.values(5) == [45, 55, 65, 70, 70]


def test_after_an_outage_the_inputs_go_on_from_the_read_back_once_the_guard_is_known():
    rig = Heater({"max_rate": 10.0}).rest_at(30.0)
    rig.loop.set_connected(rig.t, False)
    rig.loop.lose_signals(rig.t, ["temp"])
    rig.go_silent(5)
    rig.loop.adopt(rig.t, {"heater": 0.0})
    rig.loop.set_connected(rig.t, True)
    assert not rig.go_silent(5).any()
    assert rig.values(5) == [0, 10, 20, 30, 30]


def test_a_trip_just_after_a_read_back_holds_an_input_with_no_safe_there():
    rig = with_pump()
    rig.values(3)
    rig.loop.adopt(rig.t, {"pump": 20.0})
    rig.say(temp=150.0)
    assert rig.go_silent(2)[-1].tolist() == [0, 20]
    rig.loop.adopt(rig.t, {"pump": 25.0, "heater": 5.0})
    assert rig.go_silent(2)[-1].tolist() == [0, 25]


def test_while_one_input_is_cut_off_the_others_stand_still_and_nothing_is_learnt():
    rig = with_pump({"max_rate": 1.0})
    rig.values(3)
    rig.loop.drain_events()
    rig.loop.set_connected(rig.t, False, ["pump"])
    assert rig.loop.drain_events() == [(rig.t, "holding", "the link to the inputs is down")]
    before, start_cost = rig.sent[-1], rig.loop.status()["start_cost"]
    assert (rig.run(20, lambda u: {"cost": rig.t, "temp": 20.0}) == before).all()
    assert (rig.loop.mode, rig.loop.status()["start_cost"]) == ("holding", start_cost)
    rig.loop.set_connected(rig.t, True)
    assert rig.loop.ask(rig.t - 0.75)[0] == pytest.approx(before[0] - 0.25)


def test_a_reading_from_before_the_first_write_starts_no_search():
    rig = Heater()
    rig.loop.set_connected(0.0, False)
    rig.values(3)
    rig.loop.set_connected(rig.t, True)
    rig.say(cost=5.0, temp=20.0)
    rig.command("pause")
    rig.command("resume")
    assert rig.loop.mode == "waiting"
    assert rig.values(1) == [30]
    assert rig.loop.mode == "seeking"


def test_a_trip_hurries_past_min_interval_once_and_only_toward_safe():
    slow = {"min_interval": 300.0}
    rig = Heater(inputs=[*tables(slow)["inputs"], PUMP | slow], tuning={})
    rig.command("pause")
    rig.values(2)
    rig.loop.outputs.limiter.place([30.0, 51.0])
    rig.say(temp=150.0)
    assert rig.go_silent(1).tolist() == [[0, 51]]
    rig.values(1)
    rig.command("reset")
    rig.command("pause")
    assert set(rig.values(298)) == {0}
    assert rig.values(1) == [30]


def test_a_trip_does_not_hurry_an_input_that_has_no_safe():
    rig = Heater({"safe": None, "min_interval": 300.0}, tuning={})
    while rig.values(1) == [30]:
        pass
    probe = rig.sent[-1][0]
    rig.say(temp=150.0)
    assert rig.values(299) == [probe] * 299


def test_a_restart_waits_out_min_interval():
    slow = {"min_interval": 300.0}
    rig = Heater(slow, tuning={}, signals=[]).rest_at(60.0)
    rig.command("manual", heater=10.0)
    assert rig.restarted(slow, tuning={}, signals=[]).values(301) == [60] * 300 + [10]


def test_min_interval_does_not_strand_a_short_ramp_to_safe_part_way():
    rig = Heater({"min_interval": 300.0, "max_rate": 10.0}, tuning={}).rest_at(60.0)
    rig.say(temp=150.0)
    assert rig.values(6) == [60] * 5 + [0]


def test_an_input_that_was_cut_off_still_has_its_early_change():
    rig = Heater({"min_interval": 300.0}, tuning={})
    rig.values(1)
    rig.loop.set_connected(rig.t, False)
    rig.say(temp=150.0)
    assert rig.values(2) == [30, 30]
    rig.loop.set_connected(rig.t, True)
    assert rig.values(1) == [0]


@pytest.mark.parametrize("carried_by", ["reloaded", "restarted"])
def test_a_tripped_loop_goes_to_the_safe_that_the_config_has_now(carried_by):
    rig = Heater()
    rig.values(3, temp=150.0)
    assert getattr(rig, carried_by)({"safe": 5.0}).values(2) == [5, 5]


def test_neither_a_reload_nor_a_reset_nor_a_reading_undoes_a_stop():
    rig = Heater()
    rig.values(20)
    rig.loop.stop(rig.t)
    rig = rig.reloaded({"safe": 5.0})
    jumps = rig.loop.jumps
    assert set(rig.values(20)) == {5}
    assert rig.loop.jumps == jumps
    rig.loop.trip(rig.t, "a test")
    rig.command("reset")
    assert set(rig.values(5)) == {5}


def sum_at_most(most, **feasible):
    grid = {"min": 0.0, "max": 10.0, "start": 5.0, "resolution": 1.0, "safe": 10.0}
    region = {"kind": "halfspaces", "normals": [[1.0, 1.0]], "offsets": [most]} | feasible
    inputs = [{"name": name} | grid for name in "ab"]
    config = {"inputs": inputs, "timing": {"interval": 1.0}, "feasible": region}
    return Rig(config, lambda u: -u.sum())


@pytest.mark.parametrize("dither_inside", [True, False])
def test_a_reload_that_narrows_the_feasible_set_rests_inside_it_on_a_grid(dither_inside):
    old, new = sum_at_most(20.0), sum_at_most(11.0, dither_inside=dither_inside)
    old.loop.command(0.0, "manual", {"a": 8, "b": 8})
    old.run(2)
    new.loop.take_over(old.t, old.loop)
    new.t = old.t
    assert 10 <= new.run(3)[-1].sum() <= 11


def test_safe_is_not_confined_to_the_feasible_set_and_the_way_back_ends_inside():
    rig = sum_at_most(11.0)
    rig.run(40)
    rig.loop.trip(rig.t, "a test")
    assert rig.run(1).tolist() == [[10, 10]]
    rig.loop.command(rig.t, "reset")
    assert rig.run(20).sum(axis=1).max() <= 11


@pytest.mark.parametrize("value", [np.float32(12.5), np.int64(12), np.uint8(12), 12])
def test_manual_takes_numpy_numbers(value):
    controller = Controller.from_config(tables())
    controller.command(0, "manual", {"heater": value})
    assert controller.ask(0) == [value]
