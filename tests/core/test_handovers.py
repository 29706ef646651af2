"""What the search and the baseline are told when the inputs change hands, and what is saved."""

import json
import math

import pytest

from prli_controller.core.saving.checkpoint import capture, revive
from prli_controller.core.search.seeker import Break
from tests.support.heater import TEMP, Heater

DUTY = {"run_when": "temp > 5", "when_off": "safe", "warm_up": 2.0}
LOSSES = {
    "pause": (lambda rig: rig.command("pause"), Break.PLANNED),
    "standby": (lambda rig: rig.say(temp=0.0), Break.PLANNED),
    "outage": (lambda rig: rig.loop.set_connected(rig.t, False), Break.PLANNED),
    "stall": (lambda rig: rig.loop.ask(rig.t + 10.5), Break.PLANNED),
    "invalid": (lambda rig: rig.values(7, cost=math.nan), Break.SILENCE),
    "frozen": (lambda rig: rig.values(12, cost=5.5), Break.FAULT),
    "trip": (lambda rig: rig.say(temp=99.0), Break.FAULT),
    "wait": (lambda rig: rig.values(2, temp=math.nan), None),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_the_search_is_told_why_it_lost_the_inputs(loss):
    rig, told = Heater(timing={"frozen_after": 5.0}), []
    rig.values(5)
    lose, cause = LOSSES[loss]
    rig.loop.seeker.suspend = told.append
    if loss == "standby":
        rig = rig.reloaded(timing={"frozen_after": 5.0}, duty=DUTY)
    lose(rig)
    assert set(told) == {cause} - {None}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_checkpoint_goes_on_alike_whoever_has_the_inputs(loss):
    config = {"heater": {"max_rate": 9.0}, "timing": {"frozen_after": 5.0}, "duty": DUTY}
    rig, twin = Heater(**config), Heater(**config)
    rig.values(8)
    LOSSES[loss][0](rig)
    revive(twin.loop, json.loads(json.dumps(capture(rig.loop))))
    rig.t = twin.t = rig.loop.clock.now + 1
    assert twin.values(6) == rig.values(6)
    assert twin.loop.status() == rig.loop.status()


def test_the_search_is_told_where_the_inputs_stand_when_it_goes_on():
    rig, told = Heater().rest_at(44.0), []
    rig.loop.seeker.go_on = told.append
    rig.command("resume")
    assert told == [[44]]


def test_a_verdict_of_the_search_is_dated_by_its_tick():
    rig = Heater()
    rig.values(2)
    rig.loop.seeker.findings.settled = True
    rig.values(1)
    assert rig.loop.drain_events()[-1] == (2, "settled", "settled at the optimum")


def test_a_verdict_of_the_search_names_the_input():
    rig = Heater()
    rig.values(2)
    rig.loop.seeker.findings.lost_effect = (0,)
    rig.values(1)
    assert rig.loop.reason.startswith("the cost's response to heater has faded,")


def test_a_signal_beyond_its_keep_level_gives_the_inputs_to_the_way_back():
    rig = Heater(signals=[TEMP | {"keep_below": 50.0}], tuning={})
    rig.values(2, temp=60.0)
    assert rig.owner == "keep_level"
    rig.go_silent(1)
    rig.values(2, temp=40.0)
    assert rig.owner == "search"


@pytest.mark.parametrize("method", ["restart", "go_on"])
def test_a_search_that_fails_as_it_gets_the_inputs_trips_at_that_time(method):
    def fail(*_):
        raise KeyError("lost")

    rig = Heater()
    rig.values(3)
    rig.say(temp=99.0)
    rig.values(1)
    setattr(rig.loop.seeker, method, fail)
    rig.command("reset")
    assert rig.loop.drain_events()[-1][:2] == (4, "tripped")


@pytest.mark.parametrize(("method", "act"), [("suspend", "stop"), ("go_on", "manual")])
def test_a_search_that_fails_at_an_operators_word_trips_at_that_time(method, act):
    rig = Heater()
    rig.values(3)
    setattr(rig.loop.seeker, method, None)
    if act == "stop":
        rig.loop.stop(rig.t)
    else:
        rig.command("manual", heater=5.0)
    assert rig.loop.drain_events()[-1][:2] == (3, "tripped")


@pytest.mark.parametrize("fails", [None, "retreat", "go_on"])
def test_the_fallback_hands_back_once_the_cost_is_read_again(fails):
    rig = Heater()
    rig.cost = lambda u: {"cost": math.nan if u[0] > 40 else (u[0] - 60) ** 2, "temp": 20.0}
    rig.run_until(lambda: rig.loop.jumps and rig.owner == "fallback", most=30)
    if fails:
        setattr(rig.loop.seeker, fails, None)
    rig.run_until(lambda: rig.owner != "fallback", most=5)
    if fails:
        assert rig.loop.drain_events()[-1][:2] == (rig.t, "tripped")
    else:
        assert (rig.owner, rig.loop.status()["steps_taken_back"]) == ("search", 1)


def test_a_reading_during_a_pause_settles_nothing_about_a_loss():
    rig = Heater()
    rig.values(3)
    rig.values(7, cost=math.nan)
    rig.command("pause")
    rig.values(3)
    assert rig.loop.search.fallback.loss


def test_a_search_that_fails_as_a_keep_level_gives_it_the_inputs_trips_at_that_time():
    rig = Heater(baseline={"share": 0.2, "inputs": {"heater": 10.0}})
    rig.run_until(lambda: rig.sent and rig.sent[-1] == 10)
    rig.loop.search.breach, rig.loop.seeker.go_on = "too hot", None
    rig.ask()
    assert rig.loop.drain_events()[-1][:2] == (rig.t, "tripped")


def test_a_set_point_that_was_not_written_is_no_place_to_ramp_from():
    rig = Heater({"max_rate": 2.0}).rest_at(40.0)
    rig.command("manual", heater=70.0)
    assert rig.values(2) == [42, 44]
    rig.loop.take_back(rig.t, {"heater": 40.0})
    assert rig.values(1) == [42]


def test_a_first_read_back_moves_a_pause_to_where_the_input_stands():
    rig = Heater()
    rig.command("pause")
    rig.loop.adopt(0.0, {"heater": 44.0})
    assert rig.values(2) == [44, 44]
