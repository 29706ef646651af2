"""Plants that stop, saturate or ignore their inputs, under a context that may lie."""

import math

import numpy as np
import pytest

from plant_sims import Simulation, create_plant
from tests.support.seeds import on_most_seeds
from tests.support.virtual import Rig

DAY = 288
LOAD = {"name": "load", "context": True}


def rig_of(seed, *signals, start=25.0, count=1, **tables):
    inputs = [{"name": f"u{k}", "min": 0, "max": 100, "start": start} for k in range(count)]
    config = {"inputs": inputs, "signals": list(signals), "timing": {"interval": 300}}
    return Rig(config | {"dither": {"seed": seed}} | tables, seed=seed)


def load_at(k):
    return 50 + 20 * math.sin(math.tau * k / DAY) + 8 * math.sin(k / 140) + 3 * math.sin(k / 9)


def power(rig, waste):
    """It grows with the load, in no straight line."""
    load = load_at(len(rig.sent))
    return {"cost": math.exp(load / 30) * (1 + waste + rig.random.normal(0, 0.003)), "load": load}


def reasons(rig):
    return {event.kind: event.detail for event in rig.loop.drain_events()}


def test_what_the_context_does_is_not_taken_for_a_response():
    """A proof is wrong about once in 50 runs, so one of these may be."""
    unclaimed = 0
    for seed in range(6):
        rig, phases = rig_of(seed, LOAD, count=1 + seed % 2), set()
        for _ in range(5 * DAY):
            rig.run(1, lambda u, rig=rig: power(rig, 0.0))
            phases.add(rig.loop.seeker.findings.phase)
        unclaimed += {"flat"} <= phases <= {"probing", "trying", "flat"}
    assert unclaimed >= 5


@pytest.mark.parametrize("signals", [[], [LOAD]], ids=["nothing", "context"])
@pytest.mark.parametrize("first_hour", [0, 9])
@on_most_seeds
def test_with_no_duty_it_holds_its_point_through_a_night_and_saves(signals, first_hour, seed):
    rig, wasted = rig_of(seed, *signals), []

    def chiller(u):
        if not 84 <= (len(rig.sent) + 12 * first_hour) % DAY < 228:
            return {"cost": 0.0, "load": 0.0}
        wasted.append(((u[0] - 55) / 100) ** 2)
        return power(rig, wasted[-1])

    rig.run(3 * DAY + 240 - 12 * first_hour, chiller)
    assert (rig.loop.status()["phase"], rig.loop.status()["settled"]) == ("stopped", False)
    assert "`run_when`" in rig.loop.reason
    night = rig.run(130, chiller)
    assert np.ptp(rig.estimates[-130:]) == 0
    assert night == pytest.approx(55, abs=10)
    assert np.mean(wasted) < 0.2 * 0.3**2


@on_most_seeds
def test_with_no_duty_it_keeps_noticing_a_thermostats_stops(seed):
    rig, phases = rig_of(seed), []
    ages = np.concatenate([np.arange(-9, run) for run in rig.random.integers(10, 24, 60)])

    def heat_pump(u):
        phases.append(rig.loop.status()["phase"])
        age = ages[len(phases)]
        surge = 1 + 0.4 * max(1 - age / 5, 0) ** 2
        return (age >= 0) * surge * power(rig, ((u[0] - 55) / 80) ** 2)["cost"]

    rig.run(4 * DAY, heat_pump)
    assert np.mean(np.equal(phases[-DAY:], "stopped")) > 0.15
    assert rig.loop.estimate == pytest.approx([55], abs=15)


@on_most_seeds
def test_a_load_that_reads_zero_in_a_defrost_never_moves_the_point(seed):
    rig = rig_of(seed, LOAD)

    def plant(u):
        load = load_at(len(rig.sent)) - 12
        return {"cost": 100 + (u[0] - load) ** 2 / 9 + rig.random.normal(0, 0.2), "load": load}

    rig.run(2 * DAY - 40, plant)
    before = rig.loop.estimate
    rig.run(6, lambda u: plant(u) | {"load": 0.0})
    assert np.array(rig.estimates[-6:]) == pytest.approx(before[0], abs=3)


@on_most_seeds
def test_a_cost_that_falls_for_good_and_still_responds_is_searched_on(seed):
    rig = rig_of(seed)
    rig.run(300, lambda u: 10 + ((u[0] - 55) / 50) ** 2 + rig.random.normal(0, 0.003))
    rig.run(150, lambda u: 1 + ((u[0] - 30) / 50) ** 2 + rig.random.normal(0, 0.003))
    assert rig.loop.estimate == pytest.approx([30], abs=3)


@on_most_seeds
def test_a_load_that_cycles_off_briefly_is_soon_known_not_to_be_a_stop(seed):
    rig, phases = rig_of(seed), []

    def plant(u):
        phases.append(rig.loop.status()["phase"])
        return (len(phases) % 40 < 26) + ((u[0] - 55) / 30) ** 2 + rig.random.normal(0, 0.01)

    rig.run(900, plant)
    assert "stopped" not in phases[600:]
    assert rig.loop.estimate == pytest.approx([55], abs=3)


@on_most_seeds
def test_readings_that_are_lost_at_random_do_not_hurry_the_dither(seed):
    rig = rig_of(seed, timing={"interval": 1})

    def plant(u):
        cost = ((u[0] - 55) / 30) ** 2 + rig.random.normal(0, 0.01)
        return cost if rig.random.random() > 0.25 else math.nan

    assert np.diff(rig.run(2500, plant)[1500:], axis=0).any(axis=1).mean() < 0.06


@on_most_seeds
def test_a_mirror_stays_aligned_while_its_source_is_off(seed):
    rig = rig_of(seed, LOAD, start=40.0, count=2, cost={"goal": "maximize"})

    def light(u, is_on=True):
        source = load_at(len(rig.sent)) * is_on
        passed = math.exp(-(((u - 50) / 15) ** 2).sum())
        return {"cost": source * passed + rig.random.normal(0, 0.1), "load": source}

    rig.run(400, light)
    rig.run(1200, lambda u: light(u, False))
    assert "`run_when`" in rig.loop.reason
    rig.run(150, light)
    assert np.array(rig.estimates[-150:]) == pytest.approx(50, abs=8)
    assert rig.loop.estimate == pytest.approx([50, 50], abs=2)


@pytest.mark.parametrize("ticks", [4, 200])
@on_most_seeds
def test_a_failed_context_sensor_and_its_recovery_throw_nothing(ticks, seed):
    heat = {"name": "heat", "keep_below": 75.0, "trip_above": 85.0}
    rig = rig_of(seed, LOAD, heat)

    def plant(u, load=None):
        load = load or load_at(len(rig.sent))
        cost = (u[0] - 0.8 * load) ** 2 + rig.random.normal(0, 0.5)
        return {"cost": cost, "load": load, "heat": u[0] + rig.random.normal(0, 0.05)}

    rig.run(2 * DAY, plant)
    rig.run(20, lambda u: plant(u, 50.0))
    sent = rig.run(ticks, lambda u: plant(u, 50.0) | {"load": -127.0})
    sent = np.append(sent, rig.run(30, lambda u: plant(u, 50.0)))
    assert sent == pytest.approx(40, abs=5)


@on_most_seeds
def test_the_rule_moves_within_the_trust_region_and_the_contexts_that_it_knows(seed):
    rig = rig_of(seed, LOAD)

    def plant(u, load):
        load += rig.random.normal(0, 0.01)
        return {"cost": (u[0] - min(load, 80)) ** 2 + rig.random.normal(0, 0.5), "load": load}

    rig.run(2 * DAY, lambda u: plant(u, load_at(len(rig.sent))))
    rig.run(20, lambda u: plant(u, 25.0))
    rig.run(10, lambda u: plant(u, 75.0))
    assert np.abs(np.diff(np.ravel(rig.estimates[-11:]))).max() < 25
    assert rig.loop.estimate == pytest.approx([75], abs=4)
    rig.run(20, lambda u: plant(u, 40.0))
    *in_doubt, believed = rig.run(4, lambda u: plant(u, 4000.0))[:, 0]
    assert max(in_doubt) < 45
    assert believed < 78, "the rule's step and the search's own, and no more"


@on_most_seeds
def test_an_input_that_saturates_is_named_and_comes_back_to_where_it_acts(seed):
    rig = rig_of(seed, start=40.0)

    def inner_loop(u, best):
        acting = min(max(u[0], best - 12), best + 12)
        return 1 + ((acting - best) / 40) ** 2 + rig.random.normal(0, 0.002)

    rig.run(DAY, lambda u: inner_loop(u, 45))
    rig.run(2 * DAY, lambda u: inner_loop(u, 75))
    assert reasons(rig)["no_effect"].startswith("the cost's response to u0 has faded,")
    assert rig.loop.estimate == pytest.approx([75], abs=3)


@on_most_seeds
def test_it_stays_between_edges_that_move_with_the_context(seed):
    rig, is_inside = rig_of(seed, LOAD, start=40.0), []

    def inner_loop(u):
        best = 50 + 20 * math.tanh((load_at(len(rig.sent)) - 50) / 20)
        is_inside.append(abs(u[0] - best) < 12)
        return power(rig, (min(max(u[0] - best, -12), 12) / 40) ** 2)

    rig.run(5 * DAY, inner_loop)
    assert np.mean(is_inside[2 * DAY :]) > 0.95


@on_most_seeds
def test_a_chillers_set_point_is_found_again_after_a_front(seed):
    """The wet bulb moves further than the range in which the tower's fan can follow."""
    water = {"name": "water", "min": 18, "max": 32, "start": 24}
    duty = {"run_when": "running", "warm_up": "15min"}
    signals = LOAD, {"name": "wet_bulb", "context": True}
    rig = rig_of(seed, *signals, inputs=[water], duty=duty)
    simulation, is_free = Simulation(create_plant("chiller", control="setpoint", seed=2)), []

    def chiller(u):
        simulation.apply(rig.t, u)
        read = simulation.read(rig.t + rig.interval)
        if read["running"]:
            is_free.append(31 < read["fan_speed"] < 99)
        return read | {"cost": read["cost"] * (1 + rig.random.normal(0, 0.005))}

    rig.run(12 * DAY, chiller)
    assert np.mean(is_free[-500:]) > 0.8


@pytest.mark.parametrize("interval", [60, 300])
def test_no_hold_is_as_slow_as_the_day(interval):
    rig = rig_of(0, timing={"interval": interval})
    sent = rig.run(1500, lambda u: rig.random.normal())[:, 0]
    changes = np.flatnonzero(np.diff(sent))
    dithered = sent[changes[1:]] != 25
    assert np.diff(changes)[dithered].max() * interval <= 2 * 3600


def test_spells_of_other_duty_do_not_drive_it_from_its_start_where_inputs_do_nothing():
    stayed = 0
    for seed in range(6):
        rig = rig_of(seed, count=2)

        def heat_pump(u, rig=rig):
            k = len(rig.sent)
            makes_hot_water, level = k % 60 >= 48, 1 + 0.002 * abs(k - 7) ** 0.5
            return level * (1 + makes_hot_water) + rig.random.normal(0, 0.004)

        rig.run(300, heat_pump)
        stayed += (rig.loop.estimate == 25).all()
    assert stayed >= 5


def test_a_plant_that_stops_within_the_first_samples_proves_nothing():
    claims = 0
    for seed in range(16):
        rig, phases = rig_of(seed, count=2), set()

        def plant(u, rig=rig, phases=phases, stops_at=3 + seed % 8):
            phases.add(rig.loop.seeker.findings.phase)
            return (len(rig.sent) < stops_at) * (50 + rig.random.normal(0, 0.2))

        rig.run(60, plant)
        claims += "approaching" in phases
    assert claims <= 1
