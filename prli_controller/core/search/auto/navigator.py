"""The jump: from a period's rows to the next operating point and the next dither's reach."""

import math

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto import clues
from prli_controller.core.search.auto.alarm import Alarm
from prli_controller.core.search.auto.fit import Fit
from prli_controller.core.search.auto.identify import Identifier
from prli_controller.core.search.auto.pace import Pace
from prli_controller.core.search.auto.probe import Tuning
from prli_controller.core.search.auto.reach import reach_after, size_of
from prli_controller.core.search.auto.record import Record
from prli_controller.core.search.auto.response import Response, Verdict
from prli_controller.core.search.auto.rows import Rows
from prli_controller.core.search.auto.step import Step, choose_step, to_point
from prli_controller.core.search.auto.trust import Outcome, TrustRegion
from prli_controller.core.search.seeker import Findings, Space

_FIRST_AMPLITUDE, _WIDEST_AMPLITUDE = 0.04, 0.12
# A dither wider than this has to keep proving that it finds something.
_WIDE = 0.1
_CALM_JUMPS_TO_SETTLE = 3


class Navigator:
    point: Vector
    reach: Matrix
    """Shapes the unit dither into the next period's."""
    alarm: Alarm
    asks_again: bool
    """Whether the next period is only one more reading at the point."""
    calm_jumps: int
    """Jumps whose gain was within what the slope's error costs."""
    _groping_jumps: int
    """Calm jumps in a row that found no curvature to narrow the dither by."""
    _last_step: Step | None
    _lead: clues.Lead | None
    """A lucky probe that is being tried again."""

    def __init__(self, space: Space, start: Vector, tuning: Tuning) -> None:
        self._space, self._tuning, self._inputs = space, tuning, len(start)
        rows = min(36 + 8 * len(start), 200 + 2 * len(start))
        if tuning.shape:
            rows = max(rows, min(8 * tuning.shape.least_ticks, 400))
        self.record = Record(space.span, rows)
        self.pace = Pace(space)
        self.identifier = Identifier()
        self.findings = Findings(np.nan_to_num(tuning.amplitude), tuning.period or 0)
        self.curvature: Matrix | None = None
        # A slow actuator would take long to trace the usual first dither.
        agility = float((space.stride / space.span).min()) / 0.01
        self._first_amplitude = _FIRST_AMPLITUDE * min(max(agility, 0.25), 1.0)
        self._start_over(start)

    @property
    def accepted_point(self) -> Vector:
        """Until the cost is known to respond, steps are only trials."""
        proven = self._response.confirmed or self._tuning.fixes_dither
        return self.point if proven else self._response.anchor

    def interrupt(self, point: Vector | None) -> None:
        self.point, self.asks_again = self.accepted_point, False
        self._last_step = self._lead = None
        self.alarm = Alarm(self.alarm.low, self.alarm.high) if self.calm_jumps else Alarm()
        if self.record.now:
            self.record.interrupt(self.point, int(4 * self.identifier.dynamics.delay) + 1)
        if point is not None:
            self._start_over(point, keep_curvature=self.calm_jumps > 0)

    def look_again(self, curvature: Matrix, surprise: float) -> None:
        """The plant has changed. Keep what was learnt; probe as far as it may have moved."""
        self.curvature = curvature
        distance = math.sqrt(2 * surprise / curvature.trace())
        self._start_over(self.point, min(max(0.3 * distance, 0.005), _WIDE), keep_curvature=True)

    def keep_within(self, distance: float) -> None:
        """Start over with a dither, and a first step, that stay well short of this distance."""
        amplitude = min(max(distance / (8 * math.sqrt(self._inputs)), 0.002), self._first_amplitude)
        self._start_over(self.point, amplitude, keep_curvature=True)
        self._trust.radius = min(self._trust.radius, distance / 3)

    def jump(self, ticks: int) -> None:
        """`ticks` is the length of the period that has ended."""
        found, jumps = self.findings, self.findings.jumps
        try:
            with np.errstate(all="raise", under="ignore"):
                self._jump(ticks)
        except (np.linalg.LinAlgError, ArithmeticError):
            # Readings that span too many orders of magnitude cannot be fitted together.
            self._start_over(self.accepted_point)
        found.skipped += found.jumps == jumps
        found.wild = max(found.wild, self.record.wild)

    def _start_over(
        self, point: Vector, amplitude: float | None = None, keep_curvature: bool = False
    ) -> None:
        amplitude = amplitude or self._first_amplitude
        self.point, self.reach, self.alarm = point, amplitude * np.eye(self._inputs), Alarm()
        self.asks_again, self._last_step, self._lead = False, None, None
        self.calm_jumps = self._groping_jumps = 0
        self._least_amplitude = 0.0
        self._trust = TrustRegion(self._inputs, amplitude)
        self._response = Response(anchor=point, refuge=point)
        self.curvature = self.curvature if keep_curvature else None
        self.identifier.start_over(self.curvature)
        self.record.forget()
        self.pace.hurry()
        self.findings.settled = self.findings.flat = False

    def _jump(self, ticks: int) -> None:
        record, response, belief = self.record, self._response, self.identifier.belief
        noise = belief.noise if belief else 0.0
        alarm, self.alarm, self.asks_again = self.alarm, Alarm(), False
        fresh = record.close_period(noise, alarm.rung or self._lead is not None)
        if self._lead:
            self._follow_up(self._lead, fresh)
            return
        response.passed_trial |= alarm.passed
        if alarm.rung and self._answer_alarm(alarm.miss + 5 * noise):
            return
        if len(record.rows) < self._inputs + 2 or not len(fresh):
            return
        moving = self._last_step is not None and not self.calm_jumps
        latest = record.rows.cost[-max(len(fresh), self._inputs + 2) :]
        if np.ptp(record.rows.cost if moving else latest) == 0:
            self._cope_with_sameness(ticks)
            return
        record.ahead = ticks / 2 if self.calm_jumps else 0.0
        center = self.point / self._space.span
        trusted = response.confirmed or response.passed_trial
        calm = self.calm_jumps > _CALM_JUMPS_TO_SETTLE and not self._groping_jumps
        fit = self.identifier.fit(record, center, self.pace.dwell, trusted, calm)
        self.findings.noise = fit.belief.noise
        if self._is_too_wide(fit):
            self._start_over(self.point, size_of(self.reach) / 3)
        elif self._sees_a_response(fit, ticks, moving):
            if self.identifier.accept(fit, record.now):
                # Earlier steps failed for the wrong dynamics, and not for their length.
                self._trust.radius = max(self._trust.radius, 0.15)
            self._step(fit, fresh, alarm.rung)

    def _follow_up(self, lead: clues.Lead, fresh: Rows) -> None:
        """Move to a lucky probe if it is as good again, and the old point no better than before."""
        response = self._response
        beats_bar = len(fresh) > 0 and bool(fresh.cost[-1] < lead.bar)
        if lead.repeated and len(fresh) and not beats_bar:
            self._start_over(to_point(self._space, lead.point))
            self._response.refuge = response.refuge
            return
        self.point, self.asks_again = response.anchor, beats_bar and not lead.repeated
        self._lead = lead._replace(repeated=True) if self.asks_again else None

    def _answer_alarm(self, surprise: float) -> bool:
        """Returns False if it is for the fit to explain, as a step that went wrong."""
        response, step = self._response, self._last_step
        stood_still = self.calm_jumps >= 2 and (step is None or step.length < 0.08)
        if stood_still and response.confirmed and self.curvature is not None:
            self.look_again(self.curvature, surprise)
        elif response.flat:
            self._start_over(response.anchor)
        elif response.confirmed or response.passed_trial or self._tuning.fixes_dither:
            return False
        else:  # A trial failed. Before trusting the fit again, see whether the old point repeats.
            self._trust.radius = 0.7 * step.length if step else self._trust.radius
            self.point, self._last_step, self.asks_again = response.anchor, None, True
            response.second_looks += 2
        return True

    def _cope_with_sameness(self, ticks: int) -> None:
        """Every reading was the same: the sensor cannot resolve the dither, or it is dead."""
        if not self._response.confirmed or size_of(self.reach) > _WIDE:
            self._search_on(ticks)
            return
        self.reach = 2 * self.reach
        self._least_amplitude = size_of(self.reach)
        if self.calm_jumps and self.findings.noise:
            self.alarm = Alarm.around(self.record.rows.cost[-1:], 8 * self.findings.noise)

    def _is_too_wide(self, fit: Fit) -> bool:
        amplitude = size_of(self.reach)
        if (
            amplitude < 2e-3
            or fit.dynamics.delay
            or self._tuning.fixes_dither
            or self.calm_jumps > 5
        ):
            return False
        return clues.straddles_a_peak(self.record, fit.center, amplitude, fit.belief.noise)

    def _sees_a_response(self, fit: Fit, ticks: int, moving: bool) -> bool:
        response = self._response
        if response.confirmed and self._groping_jumps < 3 and size_of(self.reach) <= _WIDE:
            return True
        was_silent = response.silent_periods > 0
        verdict = response.weigh(fit.evidence(), not moving and self._tuning.period is None)
        self.asks_again = verdict is Verdict.ASK_AGAIN
        if verdict is Verdict.SILENT:
            self._search_on(ticks)
        elif verdict is Verdict.RESPONDS and was_silent:
            self.pace.hurry()
        return verdict is Verdict.RESPONDS

    def _search_on(self, ticks: int) -> None:
        """No response is seen: probe more slowly, around the last point that proved itself."""
        record, response, found = self.record, self._response, self.findings
        response.note_silence(ticks, clues.spread(record), found.noise)
        self.point, self._last_step, self.calm_jumps = response.anchor, None, 0
        amplitude = response.next_amplitude(size_of(self.reach))
        if response.stirs and self.pace.is_at_its_slowest:
            amplitude = response.search_anew(self._first_amplitude)
            record.forget()
        elif response.stirs:  # Rows from the faster dithers would only confuse.
            record.keep_rows(4 * (self._inputs + 2))
        self.reach = amplitude * np.eye(self._inputs)
        self._trust = TrustRegion(self._inputs, amplitude)
        self.pace.search(response.silent_ticks)
        self.identifier.doubt(response.silent_periods)
        found.flat, found.settled = response.flat, False
        self._lead = None if self._tuning.fixes_dither else clues.lucky_probe(record)
        if self._lead:
            self.point, self.asks_again = to_point(self._space, self._lead.point), True
        elif response.flat and found.noise and len(costs := record.rows.cost[-20:]):
            self.alarm = Alarm.around(costs, 6 * found.noise + np.ptp(costs))

    def _step(self, fit: Fit, fresh: Rows, after_alarm: bool) -> None:
        space, trust, last = self._space, self._trust, self._last_step
        outcome = trust.review(last, fit, self.pace.dwell) if last else Outcome.UNCLEAR
        amplitude, root = size_of(self.reach), math.sqrt(self._inputs)
        # Where the dither has been, or one step of an actuator, is always within trust.
        known = 1.5 * float((space.resolution / space.span).max())
        if last and outcome is Outcome.WORSE:
            self.findings.taken_back += 1
            fit = Fit(self.record, last.origin, fit.dynamics, fit.belief, rounds=1)
        else:
            known = max(known, 1.5 * amplitude * root)
        trust.radius = max(trust.radius, known, 1e-3)
        step = self._last_step = choose_step(space, fit, trust.radius, known)
        self.point, self.curvature = to_point(space, step.origin + step.move), step.curvature

        widest = min(
            _WIDEST_AMPLITUDE, max(2 * amplitude, 0.02), 0.55 * max(trust.radius / root, 0.01)
        )
        self._least_amplitude *= 0.97
        self.reach = reach_after(space, fit, step, self._least_amplitude, widest)
        calm = self._take_stock(fit, step, outcome, widest)
        self.pace.follow(fit, size_of(self.reach), self.calm_jumps, calm)
        if self.calm_jumps:
            latest = self.record.rows.select(slice(-len(fresh), None))
            self.alarm = Alarm.for_any_change(fit, step, self.reach, latest)
        else:
            on_trial = not self._response.confirmed
            self.alarm = Alarm.for_a_bad_step(fit, step, self.reach, on_trial, after_alarm)
        self._report(fit)

    def _take_stock(self, fit: Fit, step: Step, outcome: Outcome, widest: float) -> bool:
        """Returns whether this jump was calm."""
        calm = outcome is not Outcome.WORSE and (step.gain < 2 * step.doubt or step.length < 2e-3)
        if calm:
            self.calm_jumps += 1
        elif outcome is Outcome.WORSE or step.gain > 8 * step.doubt + fit.belief.noise:
            self.calm_jumps = 0
        gropes = calm and np.linalg.eigvalsh(self.reach)[0] > 0.9 * widest
        self._groping_jumps = self._groping_jumps + 1 if gropes else 0
        at_optimum = calm and not gropes and self.calm_jumps >= _CALM_JUMPS_TO_SETTLE
        if (response := self._response).confirmed and (at_optimum or outcome is Outcome.PAID):
            response.anchor = to_point(self._space, step.origin)
            response.refuge = response.anchor if at_optimum else response.refuge
        return calm

    def _report(self, fit: Fit) -> None:
        found, span = self.findings, self._space.span
        found.jumps += 1
        found.lag, found.dead_time = float(fit.dynamics.lag), float(fit.dynamics.dead_time)
        found.gradient = fit.slope / span
        found.gradient_error = np.sqrt(np.abs(fit.slope_covariance.diagonal())) / span
        found.settled = self.calm_jumps >= _CALM_JUMPS_TO_SETTLE and self._response.confirmed
        found.flat = False
