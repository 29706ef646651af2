"""Bad data never steers, and good data is matched to the set-point that caused it."""

import copy
import math
from collections import deque

import numpy as np
import pytest

from prli_controller import Controller
from tests.support.virtual import BEST, CURVATURE, Rig, descent, paper_cost, tables

SEARCHES = pytest.mark.parametrize("make", [tables, descent])


@SEARCHES
@pytest.mark.parametrize(
    ("value", "cause"),
    [(math.nan, "not_finite"), (-math.inf, "not_finite"), (9.9e37, "sentinel"), (1e30, "sentinel")],
)
def test_impossible_numbers_are_counted_and_unused(make, value, cause):
    rig = Rig(make())
    rig.run(1400, lambda u: value if len(rig.sent) % 7 == 0 else paper_cost(u))
    assert rig.loop.rejected[cause] == 200
    assert rig.loop.estimate == pytest.approx(BEST, abs=0.05)


@SEARCHES
@pytest.mark.parametrize("when", [60, 203, 1000])
def test_one_wild_reading_does_not_move_the_operating_point(make, when):
    before = Rig(make(), noise=0.002)
    before.run(when)

    def go_on_after(reading):
        rig = copy.deepcopy(before)
        rig.run(1, reading)
        rig.run(400)
        return np.abs(np.array(rig.estimates[when:]) - BEST).max(), rig.loop.rejected["wild"]

    usual, _ = go_on_after(lambda u: None)
    for size in (-3.0, 100.0, -1e6, 1e20):
        furthest, wild = go_on_after(lambda u, size=size: paper_cost(u) + size)
        assert furthest < usual + 0.03, size
        assert wild >= 1, size


def test_a_burst_counts_as_one_reading():
    ends = []
    for repeats in (1, 500):
        rig = Rig(descent(timing={"frozen_after": 5.0}))
        rig.run(10)
        cost = paper_cost(rig.loop.ask(rig.t)) + 0.05
        for _ in range(repeats):
            rig.loop.tell(rig.t, cost)
        rig.t += rig.interval
        rig.run(40)
        ends.append(rig.loop.estimate)
    assert ends[0].any()
    assert ends[0] == pytest.approx(ends[1])


@pytest.mark.parametrize("match_by", ["seq", "16-bit seq", "time"])
def test_late_readings_meet_their_own_set_point(match_by):
    rig = Rig(descent())
    rig.loop.intake.timeline.seq = 65_520
    in_flight = deque()
    while rig.loop.jumps == 0:
        in_flight.append((rig.t, paper_cost(rig.loop.ask(rig.t)), rig.loop.seq))
        if len(in_flight) > 2:
            taken, cost, seq = in_flight.popleft()
            seq = {"seq": seq, "16-bit seq": seq % 65_536, "time": None}[match_by]
            rig.loop.tell(taken if seq is None else rig.t, cost, seq)
        rig.t += rig.interval
    assert rig.loop.estimate == pytest.approx(0.4 * CURVATURE @ BEST, abs=0.05)


def test_readings_out_of_order_or_for_no_set_point_are_counted():
    rig = Rig(tables())
    rig.run(200)
    accepted = [rig.loop.tell(rig.t, 1.0 + seq, seq) for seq in (199, 198, 500, 100, 200)]
    assert accepted == [200, None, None, None, 201]
    assert dict(rig.loop.intake.rejected) == {"out_of_order": 1, "unknown_seq": 1, "late": 1}


@SEARCHES
@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize("when", [25, 700])
def test_a_frozen_sensor_holds_the_loop_until_it_thaws(make, noise, when):
    rig = Rig(make(), noise=noise)
    rig.run(when)
    point, stuck, rig.noise = rig.loop.estimate, rig.loop.cost, 0.0
    rig.run(2500, lambda u: stuck)
    assert rig.loop.mode == "holding"
    assert "cost is frozen" in rig.loop.reason
    assert rig.loop.rejected["frozen"] > 0
    assert rig.loop.estimate == pytest.approx(point, abs=0.3)
    rig.run(1500)
    assert rig.loop.estimate == pytest.approx(BEST, abs=0.05)


@SEARCHES
def test_a_coarse_sensor_is_not_frozen(make):
    rig = Rig(make(), lambda u: round(paper_cost(u), 2))
    rig.run(3000)
    assert "holding" not in [event.kind for event in rig.loop.drain_events()]
    assert rig.loop.estimate == pytest.approx(BEST, abs=0.15)


def test_a_sensor_that_is_read_more_often_than_it_measures():
    rig, shown = Rig(tables()), [0.0]

    def meter(u):
        if len(rig.sent) % 10 == 1:
            shown[0] = paper_cost(u) + 0.02 * rig.random.normal()
        return shown[0]

    rig.run(3000, meter)
    assert rig.loop.rejected["duplicate"] > 2500
    assert rig.loop.estimate == pytest.approx(BEST, abs=0.1)


def test_a_sensor_that_reports_on_change_is_held_until_its_link_is_lost():
    rig = Rig(tables(signals=[{"name": "cost", "hold": True}]))
    rig.run(600)
    rig.loop.command(rig.t, "pause")
    rig.run(1)
    rig.go_silent(200)
    rig.loop.command(rig.t, "resume")
    assert rig.loop.mode == "seeking"
    assert rig.loop.estimate == pytest.approx(BEST, abs=0.05)
    rig.loop.lose_signals(rig.t, ["cost"])
    rig.go_silent(60)
    assert rig.loop.mode == "holding"


def test_a_held_signals_message_gives_its_cost_to_the_history():
    rig = Rig(tables(signals=[{"name": "cost", "hold": True}]))
    rig.loop.ask(0.0)
    assert rig.loop.tell_signals(0.01, {"cost": 4.0}) == 4.0


def test_a_cost_from_signals_that_arrive_at_different_times():
    cost = {"goal": "maximize", "value": "power / flow - 0.1 * u0"}
    rig = Rig(tables(count=1, cost=cost))

    def plant(u):
        flow = 20 + u[0]
        signals = [{"flow": flow}, {}, {"power": flow * (50 - (u[0] - 3) ** 2)}]
        return signals[len(rig.sent) % 3]

    rig.run(1500, plant)
    assert rig.loop.estimate == pytest.approx([2.95], abs=0.02)
    point = rig.loop.estimate
    rig.run(100, lambda u: {"power": rig.t, "flow": 0.0})
    assert rig.loop.mode == "holding"
    assert rig.loop.rejected["arithmetic"] > 0
    assert rig.loop.estimate == pytest.approx(point, abs=0.01)


def test_max_age_lets_a_slow_signal_be_used_again():
    rig = Rig(tables(cost={"value": "cost * price"}, signals=[{"name": "price", "max_age": 1.0}]))
    rig.loop.tell_signals(0.0, {"price": 2.0})
    rig.loop.ask(0.0)
    costs = [rig.loop.tell_signals(t, {"cost": t}) for t in (0.25, 0.5, 1.5)]
    assert costs == [0.5, 1.0, None]


def test_the_public_controller_takes_anything_as_a_reading():
    controller = Controller.from_config(tables())
    controller.ask(0)
    for junk in (None, "text", 10**400, [1, 2], {"cost": None}):
        controller.tell(0, junk)
    assert (controller.mode, controller.status()["rejected"]) == ("waiting", {"not_finite": 5})
    controller.tell(0, np.float32(1.5))
    assert controller.status()["cost"] == 1.5
    controller.command(0, "pause")
    assert controller.mode == "paused"


def test_asking_twice_in_one_tick_gives_the_same_set_point():
    rig = Rig(tables())
    rig.run(3)
    assert (rig.loop.ask(rig.t) == rig.loop.ask(rig.t + 0.001)).all()


@pytest.mark.parametrize("readings_a_tick", [1, 10])
def test_one_outage_does_not_hide_the_next(readings_a_tick):
    rig = Rig(tables())
    for _ in range(3):
        for _ in range(250):
            cost = paper_cost(rig.loop.ask(rig.t))
            for _ in range(readings_a_tick):
                rig.t += rig.interval / readings_a_tick
                rig.loop.tell(rig.t, cost + 0.01 * rig.random.normal())
        assert rig.loop.mode == "seeking"
        rig.go_silent(60)
        assert rig.loop.mode == "holding"
        rig.go_silent(1000)


def test_the_public_controller_takes_anything_as_a_seq():
    controller = Controller.from_config(descent())
    for t in (0.0, 0.02, 0.04):
        controller.ask(t)
    for seq in (2.0, np.uint8(3), 2.5, math.nan, "text"):
        controller.tell(0.04, 1.0, seq)
    assert (controller.mode, controller.status()["rejected"]) == ("seeking", {"unknown_seq": 3})


@pytest.mark.parametrize("rest", ["pause", "outage"])
def test_time_at_rest_does_not_make_a_coarse_sensor_frozen(rest):
    rig = Rig(descent(timing={"frozen_after": 2.0}), lambda u: 7.0)
    rig.run(10)
    if rest == "pause":
        rig.loop.command(rig.t, "pause")
        rig.run(500)
        rig.loop.command(rig.t, "resume")
    else:
        rig.go_silent(500)
    rig.run(90)
    assert rig.loop.mode == "seeking"
    for _ in range(20):
        rig.run(20)
        assert (rig.loop.mode, "frozen" in rig.loop.reason) == ("holding", True)
