"""The best point is at the edge of a fall, or of a region with no reading."""

import math

import numpy as np
import pytest

from benchmarks.steering import cliffs
from benchmarks.steering.rig import untuned
from tests.support.seeds import on_most_seeds
from tests.support.virtual import Rig, tables

EDGE = 4.0


def slope(u):
    return float(((u - [7.0, 2.0][: len(u)]) ** 2).sum())


@pytest.mark.parametrize("beyond", [120.0, math.nan], ids=["a fall", "no reading"])
@pytest.mark.parametrize("inputs", [1, 2])
@on_most_seeds
def test_it_keeps_back_from_the_edge(beyond, inputs, seed):
    rig = Rig(tables(count=inputs), lambda u: beyond if u[0] > EDGE else slope(u), 0.2, seed)
    later = rig.run(2000)[1000:]
    assert (later[:, 0] > EDGE).mean() < 0.02
    assert np.median([slope(u) for u in later]) < (7 - EDGE) ** 2 + 0.1 * 40


def test_the_edge_is_remembered_across_a_restart():
    def plant(u):
        return 120.0 if u[0] > EDGE else slope(u)

    rig, again = (Rig(tables(count=1), plant, noise=0.2) for _ in range(2))
    rig.run(400)
    again.loop.restore(rig.loop.snapshot())
    assert again.run(100).max() <= EDGE


def test_wild_readings_build_no_wall():
    rig = Rig(tables(count=2), noise=0.2)
    rig.run(600, lambda u: slope(u) + 300 * (rig.random.random() < 0.03))
    assert rig.loop.estimate == pytest.approx([7, 2], abs=0.2)


@pytest.mark.parametrize("seed", [100, 102, 108, 112])
def test_behind_a_lag_it_does_not_stay_at_the_foot_of_the_cliff(seed):
    (scenario,) = (each for each in cliffs.SCENARIOS if each.plant.input_lag)
    rig = cliffs.CliffRig(scenario, seed).play(untuned)
    assert rig.fallen(rig.sent)[len(rig.sent) // 2 :].mean() < 0.15
