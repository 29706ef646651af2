"""The jump and the table of phases, without a loop."""

from types import SimpleNamespace

import numpy as np

from prli_controller.config.build import build_loop
from prli_controller.config.load import parse_config
from prli_controller.core.saving.checkpoint import capture
from prli_controller.core.search.auto.local.iteration import jump
from prli_controller.core.search.auto.local.layout import lay_out
from prli_controller.core.search.auto.local.saturation import checking
from prli_controller.core.search.auto.local.trust_region import judged
from prli_controller.core.search.auto.model.dynamics import Dynamics
from prli_controller.core.search.auto.model.record import PeriodData
from prli_controller.core.search.auto.phases import Finding, Phase, next_phase
from prli_controller.core.search.auto.state import State
from prli_controller.core.search.auto.state.cliffs import Cliffs, Suspicion
from tests.support.virtual import BEST, paper_cost, tables

PROBLEM = build_loop(parse_config(tables())).seeker._problem


def flown(layout, random):
    sent = np.array([hold.target for hold in layout.holds for _ in range(hold.ticks)])
    costs = [paper_cost(u) + random.normal(0, 0.05) for u in sent]
    cuts = np.cumsum([0.0] + [hold.ticks for hold in layout.holds[:-1]])
    return PeriodData(
        sent / PROBLEM.space.span, cuts, np.arange(len(sent), dtype=float), np.c_[costs]
    )


def test_jumps_are_pure_and_lead_through_the_phases_to_the_optimum():
    state, random, phases = State.at(np.zeros(3), PROBLEM), np.random.default_rng(0), []
    for _ in range(40):
        layout = lay_out(state, PROBLEM)
        period = flown(layout, random)
        before = capture((state, period))
        after = jump(state, period, layout, PROBLEM)
        assert capture((state, period)) == before
        assert capture(jump(state, period, layout, PROBLEM)) == capture(after)
        phases.append((state := after).phase)
    assert list(dict.fromkeys(phases)) == [Phase.TRYING, Phase.APPROACHING, Phase.SETTLED]
    assert np.abs(state.estimate * PROBLEM.space.span - BEST).max() < 0.15


def test_a_bold_step_is_judged_before_an_input_in_doubt_is_tried():
    state = State.at(np.zeros(3), PROBLEM)
    state = state._replace(effect=state.effect._replace(doubted=(1,)))
    assert checking(state, state.plan).reach[1, 1] > state.plan.reach[1, 1]
    bold = state.plan._replace(point=np.full(3, 0.2), origin=np.zeros(3))
    assert checking(state._replace(plan=bold), state.plan) is bold


def test_steps_with_no_clear_slope_are_undone_unless_they_have_gained():
    state = State.at(np.zeros(3), PROBLEM)._replace(phase=Phase.APPROACHING)
    state = state._replace(plan=state.plan.at(state.anchor + 0.3))

    def back_to(errors_gained):
        fit = SimpleNamespace(clarity=0.0, rise=lambda *places: ([errors_gained], [1.0]))
        return judged(state, fit, 10)[1]

    assert back_to(1.0) is state.anchor
    assert back_to(5.0) is None


def test_only_a_proven_response_settles_and_a_breach_overrides_all():
    settling = {(p, f) for p in Phase for f in Finding if next_phase(p, f) is Phase.SETTLED}
    assert {phase for phase, _ in settling} == {Phase.APPROACHING, Phase.SETTLED}
    assert {next_phase(p, Finding.BEYOND) for p in Phase} == {Phase.RETURNING, Phase.BLOCKED}


def test_a_suspected_fall_whose_row_is_no_longer_high_is_dropped():
    state = State.at(np.zeros(3), PROBLEM)
    record = state.record.after_period(flown(lay_out(state, PROBLEM), np.random.default_rng(0)))
    cliffs = Cliffs(suspicion=Suspicion(1e9, 1, 100.0, np.zeros(3)))
    after = cliffs.watching(record, record.size, 1e9, Dynamics(), 3)
    assert (after.suspicion, after.falls) == (None, ())
