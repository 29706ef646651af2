"""One suite, run over every rule."""

from typing import NamedTuple

import numpy as np
import pytest

from prli_controller import Controller
from tests.support.virtual import BEST, Rig, descent, paper_cost, tables

RULES = pytest.mark.parametrize("kind", ["gradient", "heavy_ball", "nesterov", "auto"])
ON_BALL = [1.1877, -0.3850, 2.7278]


def config_for(kind, **changes):
    return tables(**changes) if kind == "auto" else descent(kind, **changes)


@RULES
@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_reaches_the_optimum(kind, goal, sign):
    rig = Rig(config_for(kind, cost={"goal": goal}), lambda u: sign * paper_cost(u))
    rig.run(1500)
    assert rig.loop.estimate == pytest.approx(BEST, abs=0.01)
    assert rig.loop.status()["settled"]
    assert rig.loop.status()["gain"] > 25


@RULES
@pytest.mark.parametrize(
    ("feasible", "best"),
    [
        ({"kind": "ball", "radius": 3.0}, ON_BALL),
        ({"kind": "box", "lower": [-9, -9, -9], "upper": [9, 9, 3]}, [2, -1, 3]),
        ({"kind": "halfspaces", "normals": [[1, 0, 1]], "offsets": [2]}, [-1, -1, 3]),
        (
            {
                "kind": "intersection",
                "sets": [
                    {"kind": "ball", "radius": 3.0},
                    {"kind": "halfspaces", "normals": [[0, -1, 0], [1, 0, 0]], "offsets": [0, 0]},
                ],
            },
            [0, 0, 3],
        ),
    ],
)
def test_reaches_a_constrained_optimum_without_leaving_the_set(kind, feasible, best):
    rig = Rig(config_for(kind, feasible=feasible))
    sent = rig.run(1500)
    assert rig.loop.estimate == pytest.approx(best, abs=0.08)
    assert all(map(rig.loop.setup.space.feasible.contains, sent))


@RULES
def test_leaves_a_limit_promptly_when_the_optimum_comes_inside(kind):
    rig = Rig(config_for(kind, count=1, each={"max": 1.0}), lambda u: (u[0] - 4) ** 2)
    rig.run(2000)
    assert rig.loop.estimate == [1.0]
    assert rig.loop.at_limit == [True]
    rig.run(400, lambda u: (u[0] + 1) ** 2)
    assert rig.loop.estimate == pytest.approx([-1], abs=0.05)


@RULES
def test_reaches_the_optimum_with_a_slow_coarse_actuator(kind):
    rig = Rig(config_for(kind, each={"max_rate": 5.0, "resolution": 0.02}))
    rig.run(2500)
    assert rig.loop.estimate == pytest.approx(BEST, abs=0.05)


@pytest.mark.parametrize("kind", ["gradient", "heavy_ball", "nesterov"])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_a_step_that_is_left_out_is_found(kind, scale):
    rig = Rig(tables(optimizer={"kind": kind}), lambda u: scale * paper_cost(u))
    rig.run(2500)
    assert rig.loop.estimate == pytest.approx(BEST, abs=0.01)


def test_a_period_that_is_left_out_grows_to_fit_slow_readings():
    rig = Rig(tables(optimizer={"kind": "gradient", "step": 0.4}))
    rig.run(6000, lambda u: paper_cost(u) if len(rig.sent) % 20 == 0 else None)
    assert rig.loop.estimate == pytest.approx(BEST, abs=0.1)


def test_settle_keeps_a_jumps_transient_out_of_the_period():
    rig = Rig(descent(timing={"settle": 0.2}))
    sent = rig.run(70)
    assert (sent[59:69] == rig.loop.estimate).all()
    assert rig.loop.jumps == 1


class Signs(NamedTuple):
    point: np.ndarray
    length: float


class SignDescent:
    def __init__(self, step=1.0, shrink=0.8):
        self.step, self.shrink = step, shrink

    def init(self, start):
        return Signs(start, self.step)

    def point(self, state):
        return state.point

    def update(self, state, gradient, project):
        point = project(state.point - state.length * np.sign(gradient))
        return Signs(point, state.length * self.shrink)


def test_a_users_rule_plugs_in_by_name():
    kind = f"{__name__}:SignDescent"
    rig = Rig(descent(optimizer={"kind": kind, "step": 2.0, "options": {"shrink": 0.75}}))
    rig.run(50)
    assert rig.loop.estimate.tolist() == [2, -2, 2]
    rig.run(1500)
    assert rig.loop.estimate == pytest.approx(BEST, abs=0.01)


def test_a_users_rule_plugs_in_as_an_object():
    controller = Controller.from_config(descent(), optimizer=SignDescent(step=0.25))
    for tick in range(50):
        controller.tell(tick * 0.02, paper_cost(controller.ask(tick * 0.02)))
    assert controller.estimate.tolist() == [0.25, -0.25, 0.25]


class Raises(SignDescent):
    def update(self, state, gradient, project):
        raise RuntimeError("out of ideas")


class ReturnsNan(SignDescent):
    def update(self, state, gradient, project):
        return Signs(state.point * np.nan, 1.0)


@pytest.mark.parametrize(("rule", "cause"), [("Raises", "out of ideas"), ("ReturnsNan", "nan")])
def test_a_failing_rule_trips_to_safe(rule, cause):
    rig = Rig(descent(optimizer={"kind": f"{__name__}:{rule}"}, each={"safe": -2.0}))
    assert rig.run(60)[-1].tolist() == [-2, -2, -2]
    assert rig.loop.mode == "tripped"
    assert cause in rig.loop.reason
