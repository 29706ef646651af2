"""Seekers that know the answer, or ignore it, get the scores that they should."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.regret.product import LimitBroken
from benchmarks.steering import __main__ as command
from benchmarks.steering import cliffs, context, limits, peaks, peers


def named(group, name, samples=None):
    scenario = next(each for each in group.SCENARIOS if each.name == name)
    return (
        scenario._replace(plant=replace(scenario.plant, samples=samples)) if samples else scenario
    )


def follow(rig, path):
    """The signals, with the inputs at `path(k)`."""
    return [rig.sample(path(k)) for k in range(rig.samples)]


def part_way(rig, share):
    return follow(rig, lambda k: rig.start + share * (rig.centre - rig.start))


@pytest.mark.parametrize(
    ("share", "figures"),
    [(0, (0, 0, 1)), (0.6, (0, 0, 0)), (0.612, (0, 0.02, -0.0113)), (0.9, (1, 0.5, -0.1786))],
)
def test_a_limits_figures_follow_from_its_geometry(share, figures):
    scenario = named(limits, "one-input", samples=200)
    rig = limits.LimitedRig(scenario, 0)
    told = np.mean([signals["temp"] for signals in part_way(rig, share)])
    assert told == pytest.approx(60 + 20 * share / 0.6, abs=0.1)
    assert (rig.beyond, rig.overshoot, rig.missed) == pytest.approx(figures, abs=1e-4)


@pytest.mark.parametrize("name", [each.name for each in limits.SCENARIOS])
def test_each_limit_binds_or_not_as_its_name_says(name):
    for seed in (0, 1):
        still, greedy = (limits.LimitedRig(named(limits, name, 200), seed) for _ in range(2))
        part_way(still, 0), part_way(greedy, 1)
        assert still.beyond == (name == "start-beyond")
        assert still.missed == pytest.approx(1)
        assert ((greedy.values[-1] > 0.1) == (name != "never-binds")).all()


def test_cobyla_ends_on_a_limit_from_above_and_one_from_below():
    rig = limits.LimitedRig(named(limits, "two-limits", 500), 0)
    rig.play(lambda rig: peers.cobyla(rig, average=4))
    assert [list(signal)[1] for signal in rig.config()["signals"]] == ["keep_below", "keep_above"]
    assert rig.values[-1] == pytest.approx([0, 0], abs=0.1)
    assert rig.missed < 0.05


def test_context_explains_the_cost_and_following_it_has_no_regret():
    rig = context.DisturbedRig(named(context, "does-all-three", 500), 0)
    told = follow(rig, lambda k: rig.centre + rig.moves[k])
    assert rig.regret == pytest.approx(0, abs=1e-12)
    assert np.corrcoef([[each["cost"], each["load"]] for each in told], rowvar=False)[0, 1] > 0.99
    fixed = context.DisturbedRig(named(context, "does-all-three", 500), 0)
    part_way(fixed, 1)
    assert fixed.regret > 0.01


def test_a_lost_context_signal_is_absent_and_comes_back():
    told = part_way(context.DisturbedRig(named(context, "lost", 1001), 0), 0)
    assert ["load" in told[k] for k in (19, 20, 999, 1000)] == [True, False, False, True]


@pytest.mark.parametrize("scenario", peaks.SCENARIOS, ids=lambda scenario: scenario.name)
def test_only_the_peak_that_ends_highest_counts(scenario):
    highest = np.argmax(scenario.later or scenario.heights)
    still, knowing = peaks.PeaksRig(scenario, 0), peaks.PeaksRig(scenario, 0)
    follow(still, lambda k: still.start)
    follow(knowing, lambda k: knowing.centres[highest])
    assert (still.holds, knowing.holds) == (False, True)
    assert (still.shortfalls[0] == 1) == scenario.dark


def test_the_spot_covers_its_share_of_the_range():
    rig = peaks.PeaksRig(peaks.SPOT, 0)
    side = (np.arange(54) + 0.5) / 54
    follow(rig, lambda k: side[[k % 54, k // 54 % 54]])
    assert (rig.shortfalls[: 54**2] < 1).mean() == pytest.approx(0.03, abs=0.003)


@pytest.mark.parametrize("name", ["cliff", "no-reading"])
def test_a_cliffs_edge_is_the_best_point_and_beyond_it_is_worse_than_the_start(name):
    start, edge, beyond = (cliffs.CliffRig(named(cliffs, name, 20), 0) for _ in range(3))
    part_way(start, 0), part_way(edge, 0.59999)
    assert math.isnan(part_way(beyond, 0.601)[0]["cost"]) == (name == "no-reading")
    assert (start.later_excess, edge.later_excess) == pytest.approx((1, 0), abs=1e-4)
    assert beyond.later_excess > 2


@pytest.mark.parametrize("value", [1.01, math.nan])
def test_a_rig_notices_a_broken_limit(value):
    with pytest.raises(LimitBroken):
        peaks.PeaksRig(peaks.SPOT, 0).sample(np.array([0.5, value]))


def test_without_its_keys_the_product_is_seen_to_pass_a_limit(capsys):
    command.main(["--only", "one-input", "--seeds", "1", "--no-keys"])
    _, beyond, *_ = capsys.readouterr().out.splitlines()[2].strip("|").split("|")
    assert float(beyond.strip(" %")) > 90
