"""A frozen sensor holds the loop. One that rightly stands still does not."""

import numpy as np
import pytest

from tests.support.heater import PAPER, Heater, cost

TWO_TERMS = {"signals": [], "cost": {"value": "power - 2 * flow"}}
EVERY_OPTIMIZER = pytest.mark.parametrize(
    "tuning", [{}, {"optimizer": {"kind": "gradient"}}], ids=["auto", "gradient"]
)


@EVERY_OPTIMIZER
@pytest.mark.parametrize("frozen_after", [{}, {"frozen_after": 15.0}], ids=["found", "given"])
@pytest.mark.parametrize("start", [10.0, 75.0])
def test_a_term_that_rests_at_zero_is_not_frozen(tuning, frozen_after, start):
    def meter(u):
        net = 60 - u[0] + 0.3 * rig.random.normal()
        return {"import": max(net, 0.0), "export": max(-net, 0.0)}

    both = {"value": "import + export"}
    rig = Heater({"start": start}, frozen_after, signals=[], tuning=tuning, cost=both)
    rig.run(200, meter)
    rig.run(1000, lambda u: meter(u + 12))
    assert "holding" not in rig.kinds_of_event()
    assert rig.loop.estimate == pytest.approx([48], abs=3)


@pytest.mark.parametrize(("ceiling", "holds"), [(45.0, 0), (44.9951, 1)])
def test_a_term_that_runs_up_against_a_ceiling_holds_once_at_most(ceiling, holds):
    rig = Heater(**TWO_TERMS, tuning=PAPER | {"optimizer": {"kind": "gradient", "step": 0.05}})
    rig.cost = lambda u: {"power": cost(u), "flow": min(u[0] + 0.01 * rig.random.normal(), ceiling)}
    rig.values(3000)
    assert rig.kinds_of_event().count("holding") == holds
    assert rig.loop.estimate == pytest.approx([60], abs=0.5)
    rig = rig.restarted(timing={"frozen_after": 5.0}, **TWO_TERMS)
    rig.values(50)
    assert ("holding" in rig.kinds_of_event()) == (not holds)


@EVERY_OPTIMIZER
@pytest.mark.parametrize(("day", "dark"), [(0, 0.0), (300, 0.0), (0, -0.003), (300, -0.003)])
def test_a_level_night_holds_the_loop_no_longer_than_until_dawn(tuning, day, dark):
    def panel(u):
        return {"cost": cost(u) - 4000 + 0.1 * rig.random.normal()}

    rig = Heater(signals=[], tuning=tuning)
    rig.run(day, panel)
    rig.run(1700, lambda u: {"cost": dark})
    assert rig.loop.mode == ("holding" if day and dark else "seeking")
    rig.loop.intake.board.excuse_frozen()
    rig.run(100, lambda u: {"cost": dark})
    assert rig.loop.mode == "seeking"
    dawn, jumps = rig.t, rig.loop.jumps
    while rig.loop.jumps <= jumps + 1:
        rig.run(50, lambda u: panel(u + 10))
        assert (rig.loop.mode, rig.t < dawn + 2000) == ("seeking", True)


def test_a_context_signal_in_the_cost_may_stand_still():
    sun = {"name": "flow", "context": True}
    rig = Heater(**TWO_TERMS | {"signals": [sun], "tuning": {}})
    rig.run(60, lambda u: {"power": cost(u), "flow": 0.01 * rig.random.normal()})
    rig.run(200, lambda u: {"power": cost(u), "flow": 0.001})
    assert "holding" not in rig.kinds_of_event()


@pytest.mark.parametrize("carried_by", ["reloaded", "restarted"])
@pytest.mark.parametrize("timing", [{}, {"frozen_after": 15.0}], ids=["found", "given"])
def test_a_frozen_signal_is_still_frozen_after(carried_by, timing):
    rig = Heater(timing=timing, **TWO_TERMS)
    rig.cost = lambda u: {"power": cost(u), "flow": 9 * u[0] + rig.random.normal()}
    rig.values(200)
    stuck = rig.loop.status()["signals"]["flow"]
    rig.values(40, flow=stuck)
    assert "flow is frozen" in rig.loop.reason
    rig = getattr(rig, carried_by)({"max": 79.0}, timing, **TWO_TERMS)
    assert np.ptp(rig.values(100, flow=stuck)) == 0
    rig.values(3)
    assert rig.loop.mode == "seeking"
