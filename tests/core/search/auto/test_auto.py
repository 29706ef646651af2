"""The untuned search, in virtual time."""

import math
from collections import deque
from importlib.resources import files

import numpy as np
import pytest

from prli_controller.config.load import load_config
from prli_controller.simulation import simulate
from tests.support.seeds import on_most_seeds
from tests.support.virtual import BEST, INTERVAL, Rig, paper_cost, tables


def slow(cost=paper_cost, lag=0.0, dead_time=0, on_cost=False, inputs=3):
    """`cost` behind a lag and a dead time, both in ticks."""
    pace = -math.expm1(-1 / lag) if lag else 1.0
    pipe = deque([np.zeros(inputs)] * dead_time)
    state = [cost(np.zeros(inputs)) if on_cost else np.zeros(inputs)]

    def plant(u):
        pipe.append(u)
        acting = pipe.popleft()
        state[0] = state[0] + pace * ((cost(acting) if on_cost else acting) - state[0])
        return state[0] if on_cost else cost(state[0])

    return plant


def excess(rig, ticks=300):
    """Over the last ticks, dither included, as a share of the excess at the start."""
    return np.mean([paper_cost(u) + 20 for u in rig.sent[-ticks:]]) / 31.5


@pytest.mark.parametrize("name", ["quadratic", "solar", "wind", "reactor", "chemostat", "fibre"])
@on_most_seeds
def test_every_shipped_plant_is_solved_with_no_tuning(name, seed):
    config = load_config(files("prli_controller") / "examples" / f"{name}.toml")
    assert not config.model_fields_set & {"dither", "oracle", "optimizer"}
    assert config.timing.model_fields_set == {"interval"}
    outcome = simulate(config, config.link.model_copy(update={"seed": seed}), 2000)
    plant, t = outcome.plant, outcome.times[-1]
    end, start = (plant.steady_cost(list(u), t) for u in (outcome.estimates[-1], outcome.start))
    best = plant.optimum(t)[1]
    assert (end - best) / (start - best) < 0.01
    assert outcome.status["settled"]


@pytest.mark.parametrize(
    ("lag", "dead_time", "on_cost"), [(6, 0, False), (6, 0, True), (0, 7, False), (4, 3, False)]
)
def test_finds_the_lag_the_dead_time_and_the_noise(lag, dead_time, on_cost):
    found = []
    # Behind a dead time, one run in five tells a tenth of the noise, so the highest counts.
    for seed in range(3 if dead_time else 1):
        plant = slow(lag=lag, dead_time=dead_time, on_cost=on_cost)
        rig = Rig(tables(dither={"seed": seed}), plant, 0.03, seed)
        rig.run(900)
        assert excess(rig) < 0.002
        found.append([rig.loop.status()[key] for key in ("lag", "dead_time", "noise")])
    lags, dead_times, noises = np.transpose(found)
    assert np.median(lags) / INTERVAL == pytest.approx(lag, abs=1.5)
    assert np.median(dead_times) / INTERVAL == pytest.approx(dead_time, abs=1)
    assert noises.max() == pytest.approx(0.03, rel=0.5)


@pytest.mark.parametrize("on_cost", [False, True])
def test_a_lag_of_50_ticks(on_cost):
    rig = Rig(tables(), slow(lag=50, on_cost=on_cost), noise=0.1)
    rig.run(4000)
    assert excess(rig) < 0.01
    assert rig.loop.status()["period"] > 50 * INTERVAL


def test_readings_ten_times_slower_than_the_interval():
    rig = Rig(tables(), noise=0.1)
    rig.run(2000, lambda u: paper_cost(u) if len(rig.sent) % 10 == 0 else None)
    assert excess(rig) < 0.01


@pytest.mark.parametrize(
    ("scale", "offset", "units"),
    [(1e-6, 0, [1, 1, 1]), (1e6, 0, [1, 1, 1]), (1, 1e6, [1, 1, 1]), (1, 0, [1e-5, 1, 1e4])],
)
def test_the_path_does_not_depend_on_units(scale, offset, units):
    plain, config = Rig(tables(), noise=0.05), tables()
    for entry, unit in zip(config["inputs"], units, strict=True):
        entry |= {"min": -10 * unit, "max": 10 * unit}
    other = Rig(config, lambda u: offset + scale * paper_cost(u / units), noise=0.05 * scale)
    assert other.run(60) / units == pytest.approx(plain.run(60), abs=0.01)


@pytest.mark.parametrize(
    "distort",
    [
        lambda cost, t: cost + 20 * t,
        lambda cost, t: cost + 10 * math.sin(t / 2),
        lambda cost, t: cost * (1 + 0.3 * math.sin(t / 3)),
    ],
    ids=["level ramps", "level swings", "gain swings"],
)
def test_drift_is_not_taken_for_a_gradient(distort):
    rig = Rig(tables(), noise=0.05)
    rig.run(2000, lambda u: distort(paper_cost(u), rig.t))
    assert excess(rig, 1800) < 0.005


def test_the_dither_shrinks_to_what_the_noise_demands():
    sizes = []
    for noise in (0.001, 0.3):
        rig = Rig(tables(), noise=noise)
        sizes.append(rig.run(2000)[-500:].std(axis=0).mean())
    assert sizes[0] < 0.03 < sizes[1] < 0.4


@pytest.mark.parametrize("seed", range(3))
def test_a_step_of_the_optimum_is_followed_with_no_long_stay_at_the_old_one(seed):
    rig = Rig(tables(dither={"seed": seed}), noise=0.01, seed=seed)
    settled = np.abs(rig.run(1500) - rig.estimates)[-300:].max()
    moved = rig.run(60, lambda u: paper_cost(u + 3))
    assert np.abs(moved - rig.estimates[-60:]).max() > 3 * settled
    assert rig.loop.estimate == pytest.approx(BEST - 3, abs=0.2)


@on_most_seeds
def test_an_optimum_that_steps_again_and_again_is_followed_as_quickly_each_time(seed):
    rig, losses = Rig(tables(dither={"seed": seed}), noise=0.1, seed=seed), []
    rig.run(400)
    for shift in (3, 0, 3, 0, 3):
        sent = rig.run(130, lambda u, shift=shift: paper_cost(u + shift))
        losses.append(np.mean([paper_cost(u + shift) + 20 for u in sent]) / 31.5)
    assert np.mean(losses[2:]) < 0.25


def test_the_dither_never_falls_below_the_resolution():
    rig = Rig(tables(each={"resolution": 0.5}), noise=0.01)
    sent = rig.run(3000)[-1500:]
    assert rig.loop.estimate == pytest.approx(BEST)
    assert np.ptp(sent, axis=0).tolist() == [1, 1, 1]
    assert min(rig.loop.status()["amplitude"].values()) >= 0.5


@on_most_seeds
def test_a_step_up_a_steep_wall_is_taken_back(seed):
    def wall(u):
        return -u[0] + 10 * max(u[0] - 3, 0) ** 2

    rig = Rig(tables(count=1, dither={"seed": seed}), wall, 0.01, seed)
    assert (rig.run(1000) > 3.5).sum() < 10
    assert rig.loop.status()["steps_taken_back"] >= 1
    assert rig.loop.estimate[0] == pytest.approx(3.05, abs=0.05)


@pytest.mark.parametrize(("noise", "seed"), [(0.0, 0), (0.1, 0), (0.1, 1)])
@pytest.mark.parametrize("inputs", [1, 4])
def test_a_flat_plant_is_reported_and_not_wandered_over(noise, inputs, seed):
    rig = Rig(tables(count=inputs), lambda u: 7.0, noise=noise, seed=seed)
    rig.run(2500)
    assert not np.any(rig.estimates)
    assert rig.loop.status()["flat"]
    assert "flat" in [event.kind for event in rig.loop.drain_events()]


def test_a_plant_that_dies_is_reported_and_one_that_wakes_is_solved():
    rig = Rig(tables(), noise=0.02)
    rig.run(600)
    rig.run(3000, lambda u: 0.0)
    assert rig.loop.status()["flat"]
    assert rig.loop.estimate == pytest.approx(BEST, abs=0.2)
    rig.run(4000, lambda u: paper_cost(u + 2))
    assert rig.loop.estimate == pytest.approx(BEST - 2, abs=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_a_peak_narrower_than_the_first_dither(seed):
    top = np.array([0.3, -0.2])
    config = tables(count=2, dither={"seed": seed})
    rig = Rig(config, lambda u: -math.exp(-5 * ((u - top) ** 2).sum()), noise=0.003, seed=seed)
    rig.run(1200)
    assert rig.loop.estimate == pytest.approx(top, abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_start_on_a_plateau_whose_edge_is_near(seed):
    rig = Rig(tables(dither={"seed": seed}), lambda u: min(paper_cost(u), 3.0), 0.1, seed)
    rig.run(2000)
    assert excess(rig) < 0.01


def test_a_response_that_first_points_the_wrong_way():
    lagged = slow(lag=6, on_cost=True)
    rig = Rig(tables(), lambda u: 1.7 * lagged(u) - 0.7 * paper_cost(u), noise=0.1)
    rig.run(2000)
    assert excess(rig) < 0.01


def test_many_inputs_converge():
    best = np.linspace(-5, 5, 30)
    rig = Rig(tables(count=30), lambda u: ((u - best) ** 2 * np.linspace(1, 3, 30)).sum(), 0.5)
    rig.run(300)
    assert np.abs(rig.loop.estimate - best).max() < 0.5


def test_a_given_amplitude_is_obeyed():
    rig = Rig(tables(dither={"amplitude": 0.3}), noise=0.01)
    offsets = rig.run(1500) - rig.estimates
    probes = offsets[np.abs(offsets).any(axis=1)]
    assert np.linalg.norm(probes, axis=1) == pytest.approx(0.3 * math.sqrt(3))
    assert rig.loop.estimate == pytest.approx(BEST, abs=0.05)


@pytest.mark.parametrize("dither", [{}, {"shape": "sine", "amplitude": 0.1}, {"shape": "random"}])
def test_a_given_period_is_obeyed(dither):
    rig = Rig(tables(timing={"period": 50 * INTERVAL}, dither=dither), noise=0.001)
    rig.run(1002)
    moved_at = np.flatnonzero(np.diff(rig.estimates, axis=0).any(axis=1))
    assert set(moved_at % 50) == {0}
    assert rig.loop.estimate == pytest.approx(BEST, abs=0.05)


def test_a_given_shape_is_obeyed():
    dither = {"shape": "sine", "amplitude": 0.1}
    sent = Rig(tables(count=1, timing={"period": 1.0}, dither=dither), lambda u: u[0]).run(51)
    assert sent[1:, 0] == pytest.approx(0.1 * 2**0.5 * np.sin(np.pi * np.arange(1, 100, 2) / 50))


def test_a_given_step_selects_the_papers_rule():
    rig = Rig(tables(optimizer={"step": 0.1}))
    rig.run(50)
    assert rig.loop.estimate == pytest.approx([0.7, -0.1, 1.1])


@pytest.mark.parametrize("power", [1, 4])
def test_the_gain_is_told_on_a_quiet_plant_that_is_no_bowl(power):
    rig = Rig(tables(count=2), lambda u: float((np.abs(u / 4 - 1) ** power).sum()), noise=0.004)
    rig.run(800)
    assert rig.loop.status()["gain"] == pytest.approx(2, rel=0.1)
