"""Every value of a guard reaches the trip check, and an unknown guard never counts as good."""

import math

import pytest

from prli_controller import Controller
from prli_controller.core.safety.modes import Refused
from tests.support.heater import TEMP, Heater, cost, tables

HELD = [TEMP | {"hold": True}]
BOTH = [TEMP | {"trip_below": 5.0}]


def seeking(**changes):
    rig = Heater(**changes)
    rig.values(30)
    assert rig.loop.mode == "seeking"
    return rig


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (95.5, "temp = 95.5 is above trip_above = 95; clear the cause, then run `prli reset`"),
        (4.5, "temp = 4.5 is below trip_below = 5; clear the cause, then run `prli reset`"),
        (95.0, None),
        (5.0, None),
        (9.9e37, None),
        (-math.inf, None),
    ],
)
def test_only_a_measurement_beyond_a_level_trips(value, reason):
    rig = seeking(signals=BOTH)
    rig.loop.drain_events()
    rig.say(temp=value)
    assert rig.loop.drain_events() == ([(rig.t, "tripped", reason)] if reason else [])


def test_each_guard_is_checked_and_the_first_is_named():
    rig = seeking(signals=[TEMP, {"name": "cost", "trip_above": 1e4}])
    rig.say(temp=150.0, cost=2e4)
    assert rig.loop.reason.startswith("temp = 150")
    with pytest.raises(Refused, match=r"cost = 20000 .* 10000 and temp = 150"):
        rig.command("reset")


@pytest.mark.parametrize("signals", [[TEMP], HELD], ids=["streamed", "held"])
@pytest.mark.parametrize("seq", [29, 1, 5000], ids=["out of order", "late", "unknown"])
def test_a_breach_with_a_stale_seq_trips_and_is_the_latest_value(signals, seq):
    rig = seeking(signals=signals)
    rig.say(30, cost=1.0, temp=20.0)
    rig.say(seq, temp=150.0)
    assert (rig.loop.mode, rig.loop.status()["signals"]["temp"]) == ("tripped", 150)
    with pytest.raises(Refused, match="temp = 150"):
        rig.command("reset")


@pytest.mark.parametrize(
    ("t", "seq"), [(1, math.nan), (1, 1.5), (1, "x"), (math.nan, None), (None, None), (-99, None)]
)
def test_a_breach_told_with_a_junk_time_or_seq_trips(t, seq):
    controller = Controller.from_config(tables())
    controller.ask(0)
    controller.tell(t, {"temp": 150}, seq)
    assert (controller.mode, controller.status()["signals"]["temp"]) == ("tripped", 150)
    assert controller.ask(1) == [0]


def test_an_older_good_value_does_not_hide_a_newer_breach():
    for signals in ([TEMP], HELD):
        rig = seeking(signals=signals)
        rig.say(30, temp=150.0)
        rig.say(29, temp=20.0)
        rig.loop.tell_signals(rig.t - 1.5, {"temp": 20.0})
        with pytest.raises(Refused, match="temp = 150"):
            rig.command("reset")


def test_an_older_good_value_does_not_hide_a_breach_from_a_damaged_message():
    rig = seeking()
    rig.loop.tell_unproven(rig.t + 0.5, {"temp": 150.0})
    assert rig.loop.drain_events()[-1][:2] == (rig.t + 0.5, "tripped")
    assert rig.loop.reason.startswith("temp = 150")
    rig.say(temp=20.0)
    with pytest.raises(Refused, match="temp = 150"):
        rig.command("reset")


def test_a_held_value_is_taken_although_the_device_has_lost_count_of_seq():
    rig = seeking(signals=HELD)
    rig.say(temp=150.0)
    rig.say(5000, temp=20.0)
    rig.command("reset")
    assert rig.loop.mode == "seeking"


def test_a_bare_number_for_an_arithmetic_cost_does_not_pass_an_unread_guard():
    controller = Controller.from_config(tables(cost={"value": "power / flow"}))
    for t in range(20):
        assert controller.ask(t) == [30]
        controller.tell(t + 0.5, 7.0 + t)
    assert (controller.mode, controller.status()["rejected"]) == ("waiting", {"missing_signal": 20})
    controller.tell(20, {"temp": 20.0})
    controller.tell(20, 7.0)
    assert controller.mode == "seeking"


def test_a_guard_dated_in_the_future_goes_stale_like_any_other():
    rig = seeking()
    rig.loop.tell_signals(1e6, {"temp": 20.0})
    rig.run(15, lambda u: {"cost": cost(u)})
    assert rig.loop.mode == "holding"
    rig.values(2)
    assert rig.loop.mode == "seeking"


@pytest.mark.parametrize("level", [{"trip_above": 95.0}, {"keep_below": 80.0}], ids=str)
@pytest.mark.parametrize("seq", [None, 5000])
def test_an_unknown_guard_stills_the_inputs_at_once_and_soon_holds(level, seq):
    rig = seeking(
        heater={"max_rate": 0.2},
        timing={"interval": 2.0},
        signals=[{"name": "temp", "hold": True} | level],
        tuning={},
    )
    rig.say(seq, temp=math.nan)
    before = rig.sent[-1][0]
    assert rig.run(3, lambda u: {"cost": cost(u)})[:, 0].tolist() == [before] * 3
    rig.loop.ask(rig.t - 1)
    assert rig.loop.mode == "seeking"
    rig.run(1, lambda u: {"cost": cost(u)})
    assert rig.loop.mode == "holding"
    assert "no good reading of temp" in rig.loop.reason


def test_one_spoilt_value_of_a_guard_does_not_cost_the_period():
    rig = Heater()
    for _ in range(30):
        rig.values(3)
        rig.values(1, temp=math.nan)
    assert "holding" not in rig.kinds_of_event()
    assert rig.loop.estimate == pytest.approx([60], abs=0.1)


def test_a_reload_that_drops_an_unknown_guard_lets_the_search_go_on():
    rig = seeking()
    rig.values(5, temp=math.nan)
    rig = rig.reloaded(signals=[])
    assert len(set(rig.values(9, temp=math.nan)[3:])) > 2
    assert rig.loop.mode == "seeking"


def test_a_reload_that_adds_a_level_trips_on_the_value_that_stands():
    rig = seeking(signals=[{"name": "temp", "hold": True}])
    rig.say(temp=150.0)
    assert rig.reloaded(signals=HELD).loop.mode == "tripped"


@pytest.mark.parametrize("how", ["overloaded", "void", "silent", "restart"])
@pytest.mark.parametrize("cause", ["level", "other"])
def test_a_reset_is_refused_until_there_is_a_fresh_good_value(how, cause):
    rig = seeking()
    rig.say(temp=150.0) if cause == "level" else rig.loop.trip(rig.t, "a test")
    rig.values(2)
    if how == "overloaded":
        rig.say(temp=9.9e37)
    elif how == "void":
        rig.loop.lose_signals(rig.t, ["temp"])
    elif how == "silent":
        rig.go_silent(11)
    else:
        rig = rig.restarted()
    with pytest.raises(Refused, match=r"^`reset` is refused until .* fresh, good value of temp$"):
        rig.command("reset")
    assert rig.values(2) == [0, 0]
    rig.command("reset")
    assert (rig.loop.estimate[0] == 30) == (cause == "level")


def test_a_reset_names_every_unknown_guard_but_needs_no_signal_that_only_steers():
    others = [{"name": "flow", "trip_below": 1.0}, {"name": "smoke", "keep_below": 1.0}]
    rig = Heater(tuning={}, signals=[TEMP, *others])
    rig.loop.trip(0.0, "a test")
    with pytest.raises(Refused, match=r"of temp, flow$"):
        rig.command("reset")
    rig.say(temp=20.0, flow=2.0)
    rig.command("reset")
    assert rig.loop.mode == "waiting"


def test_a_breach_during_another_trip_sends_the_search_back_to_its_start_once():
    rig = seeking()
    rig.loop.trip(rig.t, "a test")
    rig.values(1, temp=150.0)
    rig.values(1)
    rig.command("reset")
    assert rig.loop.estimate == [30]
    rig.values(30)
    rig.loop.trip(rig.t, "a test")
    rig.command("reset")
    assert rig.loop.estimate > [50]


@pytest.mark.parametrize("carried_by", ["reloaded", "restarted"])
def test_a_reset_goes_to_the_start_that_the_config_has_now(carried_by):
    rig = seeking(heater={"start": 70.0})
    rig.say(temp=150.0)
    rig = getattr(rig, carried_by)({"start": 20.0})
    rig.values(1)
    rig.command("reset")
    assert rig.loop.estimate == [20]


def test_without_a_start_a_reset_goes_to_the_first_read_back():
    rig = Heater({"start": None, "read_back": True})
    rig.loop.adopt(0.0, {"heater": 45.0})
    rig.values(30)
    rig.loop.adopt(rig.t, {"heater": 3.0})
    rig.values(1, temp=150.0)
    rig.values(1)
    rig.command("reset")
    assert rig.loop.estimate == [45]


def test_trip_after_counts_from_the_first_ask_the_last_reading_and_a_reset():
    def ticks_until_tripped():
        began = rig.t
        while rig.loop.mode != "tripped":
            assert rig.t < began + 50
            rig.go_silent(1)
        assert rig.loop.drain_events()[-1].t == rig.t - 1
        return rig.t - began

    rig = Heater(timing={"trip_after": 20.0}, signals=[])
    rig.t = 1000.0
    assert ticks_until_tripped() == 22
    assert rig.loop.reason.startswith("no good reading for trip_after = 20 s")
    rig.command("reset")
    assert ticks_until_tripped() == 22
    rig.command("reset")
    rig.values(15)
    assert ticks_until_tripped() == 22


def test_a_trip_after_that_a_reload_brings_back_counts_from_the_reload():
    rig = Heater(timing={"trip_after": 20.0}, signals=[])
    rig.go_silent(5)
    rig = rig.reloaded(signals=[])
    rig.go_silent(50)
    rig = rig.reloaded(timing={"trip_after": 20.0}, signals=[])
    rig.go_silent(21)
    assert rig.loop.mode == "waiting"
    rig.go_silent(1)
    assert rig.loop.mode == "tripped"


@pytest.mark.parametrize("mode", ["seeking", "manual"])
def test_after_a_restart_the_heater_stays_off_until_its_guard_is_known(mode):
    rig = seeking() if mode == "seeking" else Heater().rest_at(70.0)
    rig.loop.stop(rig.t)
    rig.values(1)
    rig = rig.restarted()
    assert not rig.run(30, lambda u: {"cost": cost(u)}).any()
    assert rig.values(2)[-1] > 50


def test_an_operator_can_move_an_input_whose_guard_says_nothing_until_it_moves():
    rig = seeking()
    rig.loop.stop(rig.t)
    rig.values(1)
    rig = rig.restarted()
    rig.command("manual", heater=10.0)
    assert rig.go_silent(1) == [[10]]
