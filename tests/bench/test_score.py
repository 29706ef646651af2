"""The benchmark measures what it says it does."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.regret import product, survey
from benchmarks.regret.groups import GROUPS
from benchmarks.regret.landscape import Landscape
from benchmarks.regret.random_plants import draw_plant
from benchmarks.regret.run import Run
from benchmarks.regret.scenarios import Scenario
from prli_controller import Controller

PLAIN = Scenario("plain", 2, layout=1, noise=0, samples=400)
SCENARIOS = [scenario for group in GROUPS.values() for scenario in group]
PLANTS = [*SCENARIOS, *(draw_plant("test", 0, index) for index in range(80))]


def hold(scenario, point=None, **options):
    """The run and its readings, with one point held throughout."""
    readings = []

    def seeker(run):
        while True:
            readings.append(run.sample(run.start if point is None else point))

    return Run(scenario, 0, **options).play(seeker), readings


def at_the_optimum(**changes):
    scenario = replace(PLAIN, **changes)
    run, readings = hold(scenario, Landscape(scenario, 0).centres[0])
    return run, np.array(readings, dtype=float)


def test_no_allowed_point_beats_the_optimum_and_the_start_costs_one():
    random = np.random.default_rng(0)
    for scenario in PLANTS:
        landscape = Landscape(scenario, 0)
        centre = landscape.centres[0]
        spreads = np.geomspace(1e-3, 1, 1000)[:, None]
        points = np.clip(centre + spreads * random.normal(size=(1000, scenario.inputs)), 0, 1)
        assert -1e-12 <= landscape.excess(landscape.snap(points) - centre).min() < 0.05, scenario
        assert landscape.excess(landscape.start - centre) == pytest.approx(1)
        assert 0 <= landscape.centres.min() <= landscape.centres.max() <= 1
        assert np.isin(centre, (0, 1)).sum() == scenario.on_bound


def test_standing_still_scores_one_and_the_optimum_nothing():
    assert hold(PLAIN)[0].regret == pytest.approx(1)
    assert at_the_optimum(input_lag=10, noise=0.05)[0].regret == 0
    assert at_the_optimum(optimum_step=0.2)[0].regrets()[[0, 199, 200]].astype(bool).tolist() == [
        0,
        0,
        1,
    ]


def test_no_path_that_ignores_the_readings_does_well_on_every_seed():
    for scenario in SCENARIOS:
        first, second = Landscape(scenario, 0), Landscape(scenario, 1)
        away = first.start - first.centres[0]
        assert second.start - second.centres[0] == pytest.approx(-away)
        assert second.excess(-0.3 * away) == pytest.approx(first.excess(0.3 * away))


def test_the_condition_number_is_as_stated():
    excess = Landscape(replace(PLAIN, inputs=4, condition=100), 0).excess
    axes = np.eye(4)
    hessian = [[excess(a + b) - excess(a) - excess(b) for a in axes] for b in axes]
    assert np.linalg.cond(hessian) == pytest.approx(100)


def test_lags_and_dead_time_shape_the_readings():
    first = hold(PLAIN)[1][0]
    assert at_the_optimum(sensor_lag=10)[1][9] == pytest.approx(first / math.e)
    assert at_the_optimum(input_lag=10)[1][9] == pytest.approx(first / math.e**2)
    assert at_the_optimum(dead_time=8)[1][7:9] == pytest.approx([first, 0])


def test_sensor_faults_have_their_size():
    assert at_the_optimum(noise=0.05)[1].std() == pytest.approx(0.05, rel=0.15)
    assert np.isnan(at_the_optimum(loss=0.25)[1]).mean() == pytest.approx(0.25, abs=0.06)
    assert np.isfinite(at_the_optimum(read_every=10)[1]).sum() == 40
    assert (abs(at_the_optimum(wild=0.1)[1]) > 1).mean() == pytest.approx(0.1, abs=0.04)
    assert at_the_optimum(level_drift=10)[1][200] == pytest.approx(5)
    assert at_the_optimum(gain_drift=0.4)[1].max() == pytest.approx(0.6, rel=0.01)


def test_a_run_is_given_up_only_once_it_cannot_meet_its_limit():
    assert hold(PLAIN, give_up_at=1.01)[0].regret == pytest.approx(1)
    run, _ = hold(PLAIN, give_up_at=0.3)
    assert (run.count, run.regret) == (150, math.inf)


def test_the_product_is_told_only_what_a_user_knows_and_starts_at_the_start():
    for scenario in PLANTS:
        run = Run(scenario, 0)
        config = product.config_of(run)
        keys = {key for entry in config["inputs"] for key in entry}
        assert keys <= {"name", "min", "max", "start", "resolution", "max_rate"}
        assert [*config, *config["cost"], *config["timing"]] == [
            "cost",
            "inputs",
            "timing",
            "goal",
            "interval",
        ]
        low, high = product.limits_of(scenario)
        assert (Controller.from_config(config).estimate - low) / (high - low) == pytest.approx(
            run.start
        )


class Stubborn:
    def __init__(self, *inputs):
        self.inputs = inputs

    def ask(self, t):
        return self.inputs

    def tell(self, t, cost):
        self.told = cost

    def status(self):
        return {"settled": False}

    def __call__(self, run):
        product.drive(self, run)


def test_the_product_reads_the_cost_in_the_plants_units():
    controller = Stubborn(50, 50)
    run = Run(replace(PLAIN, scale=1e3, offset=1e6, maximize=True), 0).play(controller)
    assert run.applied[-1].tolist() == [0.5, 0.5]
    assert controller.told == pytest.approx(
        1e6 - 1e3 * hold(PLAIN, run.applied[-1])[1][0], abs=1e-6
    )


@pytest.mark.parametrize(
    ("value", "fault"),
    [(110, "broke a limit"), (45, "broke a limit"), (math.nan, "broke a limit"), (0, "ended at")],
)
def test_the_survey_notices_harm(value, fault):
    assert fault in survey.examine(replace(PLAIN, levels=10), 1.0, Stubborn(value, value)).fault


def test_random_plants_repeat_and_use_every_feature():
    assert draw_plant("a", 1, 2) == draw_plant("a", 1, 2)
    assert len({draw_plant(*key).layout for key in [("a", 1, 2), ("b", 1, 2), ("a", 2, 2)]}) == 3
    drawn, listed = PLANTS[len(SCENARIOS) :], SCENARIOS
    assert {k for s in drawn for k in s.features()} == {k for s in listed for k in s.features()}
