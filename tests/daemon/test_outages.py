"""After an outage nothing old is sent, and a trip waits for no read-back for long."""

import pytest

from tests.support import heater
from tests.support.daemon import Daemon, quadratic
from tests.support.tools import wait_for
from tests.support.virtual_daemon import VirtualDaemon

READ_BACK = {"read_back": True, "max_rate": 10.0}
PUMP = {"name": "pump", "min": 10.0, "max": 90.0, "read_back": True}


class Rig(VirtualDaemon):
    def __init__(self, folder, entry=READ_BACK, wiring=None, **others):
        super().__init__(folder, heater.tables(entry, {"interval": 0.1}, **others), wiring)

    def ticks(self, count, follows=False):
        """What the first link is sent for the heater meanwhile."""
        sent = self.wires[0].sent
        before = len(sent)
        for _ in range(count):
            self.engine.tick()
            self.now += 0.1
            if follows:
                self.engine.on_read_back({"heater": sent[-1][0]})
            self.engine.on_reading({"cost": self.now, "temp": 20.0}, None)
        return [round(values[0], 6) for values in sent[before:]]

    def hold_at(self, value):
        self.engine.on_read_back({"heater": value})
        self.engine.command("pause")
        assert self.ticks(5, follows=True) == [value] * 5

    def outage(self, seconds=3.0):
        self.engine.on_link("main", False, "unplugged")
        assert self.ticks(round(seconds / 0.1)) == []
        self.engine.on_link("main", True, "")

    def trip(self):
        self.engine.on_reading({"temp": 150.0}, None)


def test_a_trip_during_an_outage_does_not_turn_a_fallen_heater_back_on(tmp_path):
    with Rig(tmp_path) as rig:
        rig.hold_at(64.0)
        rig.engine.on_link("main", False, "unplugged")
        rig.trip()
        rig.outage()
        assert rig.ticks(5) == []
        rig.engine.on_read_back({"heater": 0.0})
        assert rig.ticks(3) == [0, 0, 0]


@pytest.mark.parametrize("outage", ["link", "stall"])
def test_after_an_outage_it_ramps_from_the_read_back_in_its_present_mode(tmp_path, outage):
    with Rig(tmp_path) as rig:
        rig.hold_at(64.0)
        if outage == "link":
            rig.outage()
        else:
            rig.now += 30
        assert rig.ticks(5) == []
        rig.engine.on_read_back({"heater": 64.0})  # from a buffer
        rig.engine.on_read_back({"heater": 0.0})
        assert rig.ticks(3, follows=True) == [1, 2, 3]
        assert rig.engine.loop.mode == "paused"


def test_a_read_back_just_before_the_link_is_up_counts(tmp_path):
    with Rig(tmp_path) as rig:
        rig.hold_at(64.0)
        rig.engine.on_link("main", False, "unplugged")
        rig.ticks(30)
        rig.engine.on_read_back({"heater": 20.0})
        rig.engine.on_link("main", True, "")
        assert rig.ticks(1) == [21]


@pytest.mark.parametrize(("tripped", "wait", "first"), [(False, 100, 64), (True, 20, 63)])
def test_a_read_back_that_does_not_come_again_is_given_up(tmp_path, tripped, wait, first):
    with Rig(tmp_path) as rig:
        rig.hold_at(64.0)
        rig.outage()
        if tripped:
            rig.trip()
        assert rig.ticks(wait - 1) == []
        assert rig.ticks(3)[0] == first


def test_a_read_back_from_just_before_a_stall_was_noticed_is_not_lost(tmp_path):
    with Rig(tmp_path) as rig:
        rig.hold_at(64.0)
        rig.now += 30
        rig.engine.on_read_back({"heater": 0.0})
        assert rig.ticks(103)[0] == 1


@pytest.mark.parametrize("falls", ["before the trip", "during the ramp"])
def test_the_ramp_does_not_pull_back_a_heater_that_fell_by_itself(tmp_path, falls):
    with Rig(tmp_path) as rig:
        rig.hold_at(64.0)
        if falls == "during the ramp":
            rig.trip()
            assert rig.ticks(2, follows=True) == [63, 62]
        for _ in range(2 if falls == "before the trip" else 1):
            rig.engine.on_read_back({"heater": 0.0})
        rig.trip()
        assert rig.ticks(2) == [0, 0]


@pytest.mark.parametrize("wiring", [None, {"main": ("heater",), "other": ("pump",)}])
def test_one_missing_read_back_does_not_keep_the_others_from_safe(tmp_path, wiring):
    inputs = [*heater.tables(READ_BACK)["inputs"], PUMP]
    with Rig(tmp_path, wiring=wiring, inputs=inputs, tuning={}) as rig:
        if wiring:
            rig.wires[1].separate = frozenset({"pump"})
            rig.wires[1].send = lambda seq, values: rig.wires[1].sent.extend(
                values.keys() & {"pump"}
            )
        rig.engine.on_read_back({"heater": 5.0})
        assert rig.ticks(30) == []
        rig.trip()
        assert rig.ticks(6) == [5, 4, 3, 2, 1, 0]
        assert rig.engine.short_of_safe == ({"pump"} if wiring else set())
        assert not (wiring and rig.wires[1].sent)


def test_reloads_give_a_stuck_actuator_no_new_time(tmp_path):
    with Rig(tmp_path) as rig:
        rig.hold_at(64.0)
        for level in range(96, 136):
            rig.ticks(10)
            rig.engine.on_read_back({"heater": 10.0})
            signals = [{"name": "temp", "trip_above": level}]
            rig.reload(heater.tables(READ_BACK, {"interval": 0.1}, signals))
        assert "heater is stuck" in rig.engine.loop.reason


def test_a_flood_of_screened_breaches_trips_and_good_ones_prove_nothing(tmp_path):
    with Rig(tmp_path, {}) as rig:
        rig.ticks(3)
        for value in [150.0] * 100 + [20.0]:
            rig.engine.on_screened({"temp": value})
        assert "temp = 150" in rig.engine.command("reset")


def test_the_daemon_ramps_a_trip_without_waiting_for_its_interval(tmp_path):
    tables = quadratic(interval=3600, start=6.0, safe=0.0, max_rate=12.0)
    with Daemon(tmp_path, tables) as daemon:
        daemon.wait(lambda status: status["sent"] and status["cost"] is not None, "a reading")
        daemon.write(tables | {"signals": [{"name": "cost", "trip_above": -99.0}]})
        daemon.command("reload")
        wait_for(lambda: set(daemon.status()["sent"].values()) == {0}, "the ramp to end")
        assert daemon.status()["counters"]["ticks"] >= 4
