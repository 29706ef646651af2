"""All that the search knows between two jumps."""

import math
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Mask, Matrix, Vector
from prli_controller.core.search.auto.model.learn import Knowledge
from prli_controller.core.search.auto.model.play import NO_PLAY
from prli_controller.core.search.auto.model.record import Record
from prli_controller.core.search.auto.phases import UNPROVEN, Finding, Phase, next_phase
from prli_controller.core.search.auto.problem import Problem
from prli_controller.core.search.auto.state.cliffs import Cliffs
from prli_controller.core.search.auto.state.comparison import Best, Comparison
from prli_controller.core.search.auto.state.context_rule import Follower, Surroundings
from prli_controller.core.search.auto.state.gain import Gain, Measured
from prli_controller.core.search.seeker import JumpNote, Slices, Standing

# The first step may be so many times as long as the dither is wide.
FIRST_RADIUS = 3.0
# Between two jumps the context moves the inputs by at most this share of the range.
_LONGEST_SHIFT = 0.2


class Plan(NamedTuple):
    """What the next period is to do."""

    point: Vector
    reach: Matrix
    """Shapes the unit dither."""
    dwell: int = 1
    """Ticks for each point of the dither."""
    quickest: int = 1
    """The shortest hold that the plant can follow."""
    ticks: int = 0
    """How long it dithers, once a step has taken effect. Zero is one round of the dither."""
    rest: int = 0
    """How long it then stands at the point."""
    origin: Vector | None = None
    """Where the step to `point` began, if it went beyond the dither and has yet to be judged."""
    patience: float = 0.0
    """The shortest hold that outlasts a response which bypasses the lag."""
    is_check: bool = False
    """It only goes to the point and reads the cost there."""

    def at(self, point: Vector) -> "Plan":
        """The same dither around this point, with no step to judge."""
        return self._replace(point=point, origin=None, is_check=False)

    @property
    def amplitude(self) -> float:
        """As a root mean square over the inputs."""
        return float(np.sqrt((self.reach**2).sum() / len(self.reach)))


class Silence(NamedTuple):
    """For how long no response has been seen."""

    since: float = 0.0
    periods: int = 0
    widenings: int = 0


class InputEffect(NamedTuple):
    """What is known of whether the inputs still act."""

    place: Vector
    """The last point where each was seen to. The search goes there if one stops."""
    has_acted: Mask
    bends: Vector
    """The curvature along each when that was last clear, or else 0."""
    judged_at: Vector
    """When the dither was last wide enough to tell."""
    strength: float = 0.0
    """The steepness when the response was last clear."""
    cost: float = 0.0
    """The greatest size of the cost at which one was seen to act."""
    overlooked: float = 0.0
    """What the latest rows show to be gained, and the model does not."""
    doubted: tuple[int, ...] = ()
    """These seem to have stopped acting. The period tries them with a wide dither."""
    lost: tuple[int, ...] = ()
    """These had stopped acting, until a response is proven again."""


class Study(NamedTuple):
    columns: tuple[int, ...] = ()
    """The limited signals that the period studies."""
    ended_at: int = 0
    """The row at which the last study ended."""


class Breach(NamedTuple):
    """How a return from beyond a keep level is going."""

    least: float = math.inf
    """The least excess so far."""
    jumps: int = 0
    since: float = 0.0
    """How many jumps ago, and when, the excess last fell."""


class News(NamedTuple):
    """The rows that no jump has weighed yet."""

    first_row: int
    began: float
    fall: float
    """A cost above this may be a fall off a cliff."""


class Stop(NamedTuple):
    """The cost has leapt to near zero. The search will go on as it was, if that was a stop."""

    floor: float
    news: News
    phase: Phase
    plan: Plan
    running: Record
    """Until the cost fell."""
    noticed_at: float


class Stepping(NamedTuple):
    """The search of a quick, quiet plant, while every sample is a step."""

    center: Vector
    """The best point so far."""
    radius: float
    play: Vector
    level: float = math.inf
    """The cost at the centre."""
    noise: float = 0.0
    evidence: float = 0.0
    """The log odds that the cost responds."""
    expected: float = 0.0
    """The cost that the step under way should read."""
    is_long: bool = False
    """That step goes to the edge of the trust region."""
    steps: int = 0
    milestone: float = math.inf
    progressed_at: int = 0
    """The level when it last fell by enough to count, and the step at which it did."""
    revisited_at: float = -math.inf
    """The last step that went back to the centre."""


class Counts(NamedTuple):
    periods: int = 0
    jumps: int = 0
    steps: int = 0
    """Jumps after a single sample, which count as neither of those."""
    skipped: int = 0
    taken_back: int = 0


class Summary(NamedTuple):
    """What the last jump found out, in the user's units."""

    limits: tuple[Standing, ...] = ()
    last_jump: JumpNote | None = None
    level: float | None = None
    trend: float = 0.0
    sway: tuple[float, ...] = ()
    """The most that a unit of each context signal may well move the cost."""
    noise: float | None = None
    gradient: Vector | None = None
    gradient_error: Vector | None = None
    outliers: int = 0
    slices: Slices | None = None
    gain: tuple[float, float] | None = None
    measured: Measured | None = None
    """The gain when it was last settled."""

    @property
    def beyond(self) -> bool:
        return any(standing.is_beyond for standing in self.limits)


class State(NamedTuple):
    phase: Phase
    plan: Plan
    anchor: Vector
    """The last point that was proven good. The search comes back to it when in doubt."""
    radius: float
    """How long a step may be."""
    first_amplitude: float
    record: Record
    in_stops: Record
    """What was read while the plant seemed to be off."""
    known: tuple[Knowledge, ...]
    """Of the cost, then of each limited signal."""
    effect: InputEffect
    follower: Follower
    gain: Gain
    cliffs: Cliffs = Cliffs()
    around: Surroundings | None = None
    """Known from the first jump on, if there are keep levels or context signals."""
    stepping: Stepping | None = None
    stepped_until: int = 0
    """The row at which single steps last ended."""
    best: Best | None = None
    comparison: Comparison | None = None
    """The period is one leg of this, and nothing else."""
    scatter: float = math.inf
    """The cost's noise at rest, found with no model."""
    silence: Silence = Silence()
    breach: Breach = Breach()
    study: Study = Study()
    counts: Counts = Counts()
    calm_jumps: int = 0
    """How many in a row have found little to gain, with no surprise."""
    widest_amplitude: float = math.inf
    """Beyond this, the dither steps over a narrow peak."""
    least_amplitude: float = 0.0
    """Below this, a coarse sensor shows nothing."""
    stop: Stop | None = None
    least_running_cost: float = math.inf
    """A cost that had seemed a stopped plant's, and then responded."""
    summary: Summary = Summary()

    @classmethod
    def at(cls, point: Vector, problem: Problem, amplitude: float | None = None) -> "State":
        amplitude, inputs = amplitude or problem.first_amplitude, problem.inputs
        signals, contexts = 1 + len(problem.limited), len(problem.context)
        dwell = problem.space.least_dwell
        return cls(
            phase=Phase.PROBING,
            plan=Plan(point, amplitude * np.eye(inputs), dwell, dwell),
            anchor=point,
            radius=FIRST_RADIUS * amplitude * inputs**0.5,
            first_amplitude=amplitude,
            record=Record.empty(inputs + contexts, signals + contexts),
            in_stops=Record.empty(inputs + contexts, signals + contexts),
            known=(Knowledge(),) * signals,
            effect=InputEffect(point, np.zeros(inputs, dtype=bool), *np.zeros((2, inputs))),
            follower=Follower.idle(contexts, inputs),
            gain=Gain(point),
        )

    def anew_at(self, point: Vector, problem: Problem, amplitude: float | None = None) -> "State":
        """A fresh search, which keeps only what holds at any point."""
        return State.at(point, problem, amplitude)._replace(
            record=self.record.latest(0, self.settling_time)._replace(play=NO_PLAY),
            known=tuple(known.without_rows() for known in self.known),
            follower=self.follower,
            gain=self.gain,
            cliffs=self.cliffs,
            silence=Silence(self.record.now),
            counts=self.counts,
            least_running_cost=self.least_running_cost,
        )

    def shift(self, context: Vector, problem: Problem) -> Vector:
        """How far the points move with the context. Near unknown limits, they must not."""
        if self.stop or (problem.limits and (self.around is None or self.phase in UNPROVEN)):
            return 0 * self.anchor
        return self.follower.shift(context, self.around)

    def share_to_follow(self, shift: Vector, problem: Problem) -> float:
        """The rule has the trust region of any other step. The rest waits for the next jump."""
        first = FIRST_RADIUS * problem.first_amplitude * problem.inputs**0.5
        most = min(max(self.radius, first), _LONGEST_SHIFT, problem.longest_step)
        return most / max(float(np.linalg.norm(shift)), most)

    def on(self, finding: Finding) -> "State":
        return self._replace(phase=next_phase(self.phase, finding))

    def counting(self, **more: int) -> "State":
        counts = {name: getattr(self.counts, name) + count for name, count in more.items()}
        return self._replace(counts=self.counts._replace(**counts))

    @property
    def estimate(self) -> Vector:
        """Until the cost is known to respond, steps are only trials."""
        return self.anchor if self.phase in UNPROVEN or self.stepping else self.plan.point

    @property
    def resting_time(self) -> int:
        """A break goes on record as this long, whatever its length: the plant has come to rest."""
        return 1 + math.ceil(2 * self.settling_time)

    @property
    def settling_time(self) -> float:
        return max(known.dynamics.settling_time for known in self.known)
