"""Quick, quiet plants, where every sample is a step, and what must end that."""

import copy
import json
import math
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.quick.plants import Plant, ridge
from prli_controller.config.build import build_loop
from prli_controller.config.load import parse_config
from prli_controller.core.saving.checkpoint import capture, revive
from prli_controller.core.search.auto.model.play import positions, set_points
from tests.support.steered import Steered, bowl, config, delayed

STEPPING = "each sample is a step"


def fibre(seed, play=0.0, width=0.03, first_light=0.1, **tables):
    drawn = ridge(np.random.default_rng(seed), width * np.geomspace(1, 4, 4), first_light)
    plant = Plant(drawn, 0.003, play, seed)
    tables = config(plant.start.tolist(), dither={"seed": seed}, **tables)
    return plant, Steered(tables, lambda u, k: {"cost": plant.read(u)}, {"cost": 0})


def test_a_narrow_ridge_is_climbed_in_50_samples():
    runs = [fibre(seed) for seed in range(7)]
    losses = [plant.loss(run.run(50).loop.estimate) for plant, run in runs]
    assert np.median(losses) < 0.03
    assert sorted(losses)[-2] < 0.2


def test_play_is_measured_and_settled_is_true_in_spite_of_it():
    notes = []
    for seed in range(4):
        plant, run = fibre(seed, play=0.008)
        while not run.run(1).status["settled"] and run.k < 900:
            notes.append(run.status["last_jump"] or "")
        assert plant.loss(run.loop.estimate) < 0.1
        run.run(60)
        assert np.mean(plant.losses[-60:]) < 0.1
    assert sum("allows for play of about" in note for note in notes) >= 2


def test_set_points_take_up_the_play_exactly():
    random, play = np.random.default_rng(0), np.array([0.0, 0.01, 0.3])
    wanted = random.normal(size=(50, 3)).round(1) / 10
    assert positions(set_points(wanted, play, 0 * play), play, 0 * play) == pytest.approx(wanted)


@pytest.mark.parametrize("seed", range(6))
def test_it_never_ends_far_below_a_place_that_it_has_read(seed):
    plant, run = fibre(seed, width=0.08, first_light=0.2)
    assert plant.loss(run.run(100).loop.estimate) < min(plant.losses) + 0.1


def test_a_load_that_switches_early_is_not_taken_for_a_lag():
    def power(volts):
        return max(volts * (1 - math.exp((volts - 0.9) / 0.05)), 0) / 0.7121

    kept = []
    for seed in range(6):
        switches = 2 + seed % 4 + np.cumsum([0, *np.random.default_rng(seed).integers(50, 150, 20)])

        def house(u, k, switches=switches):
            return {"cost": 1.5 * (np.searchsorted(switches, k, "right") % 2) - power(u[0])}

        run = Steered(config((0.5,), dither={"seed": seed}), house, {"cost": 0.003}, seed)
        kept.append(np.mean([power(u[0]) for u in run.run(400).sent]))
    assert np.median(kept) > 0.97
    assert sorted(kept)[1] > 0.93


def test_single_steps_keep_rates_and_the_feasible_set():
    ball = {"kind": "ball", "center": [0.4, 0.4], "radius": 0.3}
    tables = config((0.3, 0.3), each={"max_rate": 0.05}, feasible=ball)
    run = Steered(tables, lambda u, k: {"cost": bowl(u)}, {"cost": 0.001})
    assert STEPPING in run.run(14).status["last_jump"]
    assert run.run(150).loop.estimate == pytest.approx(0.4 + 0.3 / 2**0.5, abs=0.02)
    assert np.abs(np.diff(run.sent, axis=0)).max() <= 0.05 + 1e-9
    assert np.linalg.norm(np.array(run.sent) - 0.4, axis=1).max() <= 0.3 + 1e-9


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("trouble", ["lag", "noise", "drift"])
def test_the_periods_lengthen_where_a_single_reading_misleads(trouble, seed):
    follow = delayed(6 * (trouble == "lag"))

    def plant(u, k):
        return {"cost": follow(bowl(u, 0.6)) + 0.05 * k * (trouble == "drift")}

    noise = {"cost": 0.2 if trouble == "noise" else 0.002}
    run = Steered(config((0.3, 0.3), dither={"seed": seed}), plant, noise, seed)
    assert STEPPING not in run.run(45).status["last_jump"]
    assert run.run(400).loop.estimate == pytest.approx([0.6, 0.6], abs=0.1)


@pytest.mark.parametrize("level", ["walks", "steps", "is read slowly"])
def test_single_steps_find_no_response_where_inputs_do_nothing(level):
    moved = 0
    for seed in range(12):
        random = np.random.default_rng(seed)
        changes = random.normal(size=60)
        if level != "walks":
            changes *= random.random(60) < 0.2 if level == "steps" else np.arange(60) % 2
        levels = np.cumsum(changes) + 0.003 * random.normal(size=60) * (level == "steps")
        tables = config((0.5, 0.5), dither={"seed": seed})
        run = Steered(tables, lambda u, k, levels=levels: {"cost": levels[k]}, {"cost": 0})
        moved += "approaching" in run.run(25).phases
    assert moved <= 1


def test_single_steps_go_on_after_a_pause_and_from_a_checkpoint():
    plant, run = fibre(0)
    run.run(20).command("pause")
    run.run(5).command("resume")
    assert STEPPING in run.run(5).status["last_jump"]
    twin = copy.deepcopy(run)
    twin.plant = run.plant = lambda u, k: {"cost": plant.loss(u)}
    twin.loop = build_loop(parse_config(run.tables))
    revive(twin.loop, json.loads(json.dumps(capture(run.loop))))
    assert np.array_equal(twin.run(40).sent, run.run(40).sent)
    assert plant.loss(run.loop.estimate) < 0.1


@pytest.mark.parametrize("noise", [0, 1e-6])
@pytest.mark.parametrize("late", [0, 0.3])
def test_a_cost_that_the_search_brings_to_zero_is_no_stopped_plant(late, noise):
    for seed in range(4):
        random, sent = np.random.default_rng(seed), [np.array([0.1 * seed])]

        def plant(u, k, random=random, sent=sent):
            sent.append(u)
            return {"cost": bowl(sent[-1 - (random.random() < late)], 0.7)}

        run = Steered(config(sent[0].tolist(), dither={"seed": seed}), plant, {"cost": noise})
        assert "stopped" not in run.run(200).phases[-100:]


def test_probing_a_flat_plant_costs_less_and_less():
    run = Steered(config((0.5,)), lambda u, k: {"cost": 1.0}).run(60_000)
    is_away = np.ravel(run.sent) != 0.5
    early, middle, late = (is_away[a:b].mean() for a, b in pairwise([0, 2000, 20_000, 60_000]))
    assert early > 2 * middle > 4 * late > 0
