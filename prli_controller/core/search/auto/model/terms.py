"""Lays the effects out as columns of a regression, as seen from one operating point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Mask, Matrix, Vector, column_parts
from prli_controller.core.search.auto.model.belief import USUAL_DISTANCE, Belief, Effect
from prli_controller.core.search.auto.model.dynamics import Dynamics, Response, respond
from prli_controller.core.search.auto.model.record import Record, Rows
from prli_controller.core.search.auto.model.surface import Surface

# Drift is straight between knots. Each is at most this many times as old as the one after it, and
# the youngest is at most this many times younger than the record.
_KNOT_RATIO, _KNOT_RANGE = 3.0, 80.0
# The level has so many knots. The slope has as many as fit into so many columns.
_KNOTS, _TREND_COLUMNS, _WALK_COLUMNS = 4, 24, 20
# A trend keeps its pace for at least about this many ticks.
_TREND_MEMORY = 100.0
# The level may change by this many times a reading's noise while the search is interrupted.
_GAP = 1e3
# Contexts are alike, narrowly and broadly, within these squares of usual changes.
_LIKE_CONTEXTS = np.array([0.25, 2.0])
# After a break, a transient fades away over so many ticks.
_START_UP = 8.0
# A move of the level is ordinary while its square is within this many times the wander's variance.
_ORDINARY = 10.0
# The share of a nudge over which the effect of a change in the dynamics is taken.
_NUDGE = 0.2
# A step's share of all that the level has moved, to this power, is how likely the optimum stepped.
_RARITY = 3
# With more steps of the level than this in the record, another is no news.
FEW_STEPS = 4
# What the dynamics miss is taken to fade this many times more slowly than the lag.
_SLOWER = 1.5
# Lags beside the main one, as multiples of it, and the share of its variance that each gets.
_OTHER_LAGS = {0.3: 0.5, 3.0: 0.03}
# For so many rows, one on new ground is called neither an outlier nor a step of the level.
_BENEFIT_OF_THE_DOUBT = 3, 16


class Viewpoint(NamedTuple):
    """Where, when and under what context the model is to hold."""

    center: Vector
    time: float
    context: Vector
    follow: Matrix
    """How far the centre moves for a unit of each context signal, with a row for each."""
    spread: Vector
    """A usual change of each context signal."""
    longest_hold: float
    tilts: bool = True
    """Whether the context may change the slope. That takes a column for each input and signal."""


class Terms:
    """`sizes` says how much variance a unit of each effect gives each column's weight, then each
    row's noise, then each row's change of level."""

    def __init__(self, record: Record, view: Viewpoint, belief: Belief, values: Vector) -> None:
        self._record, self._belief, dynamics = record, belief, belief.dynamics
        rows, inputs = record.rows, len(view.center)
        self._blocks: list[Matrix] = []
        self._effects: list[int] = []
        self._shares: list[Vector] = []
        ages = view.time - (rows.first + rows.end) / 2
        sent, context = record.sent[:, :inputs] - view.center, record.sent[:, inputs:]
        self._felt = dynamics.felt(record, sent)
        if dynamics.on_signal:
            offsets, times = sent, view.time - (record.edges[:-1] + record.edges[1:]) / 2
        else:
            offsets, times = self._felt, ages
            context = record.context(len(view.context))
        context = context - view.context
        offsets = offsets - context @ view.follow

        self.offsets = dynamics.felt(record, offsets) if dynamics.on_signal else offsets
        """Each row's offset from the centre, as the signal has felt it."""
        self.on_new_ground = _on_new_ground(self.offsets)
        self.surface = Surface(offsets, belief.remembered)
        surface = self.surface.at(offsets)
        known = belief.shape.around(view.center).at(view.center + offsets)
        self._add_drift(offsets, known, times, ages, values)
        least = view.spread + 1e-9 * np.abs(view.context) + 1e-100
        self.context_scale = np.maximum(context.std(axis=0), least)
        self._add_context(offsets, known, context / self.context_scale, view.tilts)
        aside = np.sqrt(self.surface.left_out(surface)).T
        blocks, width = [aside, surface, *self._blocks], surface.shape[1]
        self._blocks = []
        del surface  # With many inputs, each copy of the columns takes megabytes.
        if dynamics.on_signal:
            blocks = _felt_in_parts(record, dynamics, blocks)
        twist, remainder = blocks[0].T
        self._add_lag_columns(view, sent, offsets, known)
        self.columns = np.hstack([*blocks[1:], *self._blocks])

        self.effects = np.concatenate([self.surface.effects, np.array(self._effects, dtype=int)])
        count = len(self.effects)
        self.sizes = np.zeros((len(Effect), count + 2 * record.size))
        self.sizes[self.effects, np.arange(count)] = np.concatenate([np.ones(width), *self._shares])
        noise, change = self.sizes[:, count : -record.size], self.sizes[:, -record.size :]
        noise[Effect.NOISE] = 1 / rows.readings
        noise[Effect.TWIST], noise[Effect.REMAINDER] = twist**2, remainder**2
        if dynamics.lag:
            noise[Effect.TRANSIENT] = _unsettled(record, sent, dynamics)
        noise[Effect.START_UP] = self.start_up = _start_up(rows, belief.outliers[1] > 0)
        change[Effect.LEVEL_WALK, 1:] = -np.diff(ages)
        self.gaps = rows.after_gap * (_GAP * belief.noise) ** 2
        self.is_unmoved = self.of(Effect.LEVEL_TREND) | self.of(Effect.CONTEXT_LEVEL)
        self.unmoved = self.columns[:, self.is_unmoved]
        """The columns that owe nothing to the inputs."""
        del self._blocks, self._felt

    def of(self, effect: Effect) -> Mask:
        """Which columns are this effect's."""
        return np.asarray(self.effects == effect.value)

    def _add(self, effect: Effect, block: Matrix, share: Vector | float = 1.0) -> None:
        self._blocks.append(block)
        self._effects += [effect.value] * block.shape[1]
        self._shares.append(share + np.zeros(block.shape[1]))

    def _add_to_slope(
        self, effect: Effect, offsets: Matrix, courses: Matrix, sizes: Vector
    ) -> None:
        block = (courses[:, :, None] * offsets[:, None, :]).reshape(len(offsets), -1)
        self._add(effect, block, np.repeat(sizes, offsets.shape[1]))

    def _add_drift(
        self, offsets: Matrix, known: Vector, times: Vector, ages: Vector, values: Vector
    ) -> None:
        knots = _knots(ages[0], _KNOTS)
        trends, walks, lengths, spans = _courses(times, knots)
        self._add(Effect.LEVEL_TREND, trends, spans)
        outliers, steps = self._belief.outliers
        # A level that has moved by as much as the response is deep may have taken it along.
        levels = (values - np.interp(-ages, -times, known))[outliers == 0]
        moved = np.diff(np.interp(-np.append(0, knots), -ages[outliers == 0], levels))
        wander = self._belief.variances[Effect.LEVEL_WALK] + steps.sum() / ages[0]
        depth = self._belief.steepness * USUAL_DISTANCE**2 * offsets.shape[1]
        self._add(
            Effect.FACTOR,
            walks * known[:, None],
            np.minimum(moved**2 / (depth**2 + _ORDINARY * wander * lengths), 4),
        )
        trends, _, _, spans = _courses(
            times, _knots(ages[0], min(_TREND_COLUMNS // offsets.shape[1], _KNOTS))
        )
        self._add_to_slope(Effect.SLOPE_TREND, offsets, trends, spans)
        _, walks, lengths, _ = _courses(times, _knots(ages[0], _WALK_COLUMNS // offsets.shape[1]))
        self._add_to_slope(Effect.SLOPE_WALK, offsets, walks, lengths)

        # The more often the level steps, the less one step says about the optimum.
        self.step_row = step_row(self._belief)
        if self.step_row:
            size = 2 * self._belief.steepness * steps[self.step_row] ** 0.5 / offsets.shape[1]
            rarity = steps[self.step_row] / wander / ages[0]
            before = times[:, None] > (ages[self.step_row] + ages[self.step_row - 1]) / 2
            self._add_to_slope(
                Effect.SLOPE_STEP, offsets, before, np.array([size * rarity**_RARITY])
            )
            self._add(Effect.FACTOR, before * known[:, None], rarity**_RARITY)

    def _add_context(self, offsets: Matrix, known: Vector, context: Matrix, tilts: bool) -> None:
        if signals := context.shape[1]:
            left, right = np.triu_indices(signals)
            self._add(Effect.CONTEXT_LEVEL, context)
            self._add(Effect.CONTEXT_LEVEL, context[:, left] * context[:, right], 0.1)
            self._add(Effect.CONTEXT_LEVEL, context**3, 0.003)
            self._add(Effect.CONTEXT_FACTOR, context * known[:, None])
        if signals and tilts:
            self._add_to_slope(Effect.CONTEXT_SLOPE, offsets, context, np.ones(signals))
            unlike = -np.expm1(-(context**2).sum(axis=1, keepdims=True) / _LIKE_CONTEXTS)
            self._add_to_slope(Effect.CONTEXT_BEND, offsets, unlike, np.ones(len(_LIKE_CONTEXTS)))

    def _add_lag_columns(
        self, view: Viewpoint, sent: Matrix, offsets: Matrix, known: Vector
    ) -> None:
        """What bypasses the lag, and what a small change of the dynamics would do."""
        record, dynamics = self._record, self._belief.dynamics
        if not dynamics.lag:
            return
        nudged = [dynamics.responses[k].nudged(**{key: _NUDGE}) for k, key in dynamics.adjustable]
        if dynamics.on_signal:
            felt = respond(record, known[:, None], [*dynamics.responses, *nudged])[..., 0]
            timing = felt[:, 1:] - felt[:, :1]
        else:
            shape = self._belief.shape.around(view.center)
            slopes = shape.slope + offsets @ shape.curvature
            changes = (respond(record, sent, nudged) - self._felt[:, None]) * slopes[:, None]
            own = [index for index, _ in dynamics.adjustable]
            shared = len(dynamics.responses) == 1
            timing = changes.sum(axis=2) if shared else changes[:, range(len(own)), own]
        pending, shares = timing[:, :0], np.zeros(0)
        if dynamics.has_feedthrough:
            # Such a plant seldom has one lag only, so a quicker and a slower one get columns too.
            main = dynamics.responses[0]
            lags = [Response(main.lag * ratio, main.dead_time) for ratio in _OTHER_LAGS]
            bend = self._belief.shape.curvature / self._belief.steepness
            pending = feedthrough(record, sent, [main, *lags], bend)
            shares = np.repeat([1.0, *_OTHER_LAGS.values()], pending.shape[2])
            pending = pending.reshape(record.size, -1)
        self._add(Effect.FEEDTHROUGH, pending, shares)
        self._add(Effect.TIMING, timing / _NUDGE)
        # Context may act through the plant's lag too.
        context = (record.sent[:, len(view.center) :] - view.context) / self.context_scale
        late = respond(record, context, dynamics.responses[:1])[:, 0]
        self._add(Effect.CONTEXT_LEVEL, late)


def _felt_in_parts(record: Record, dynamics: Dynamics, blocks: list[Matrix]) -> list[Matrix]:
    """Each block as the signal has felt it. It empties `blocks`, to free their memory."""
    ends = np.cumsum([block.shape[1] for block in blocks])
    sent = np.hstack(blocks)
    blocks.clear()
    # It works in place, unless late readings have made more rows than there are holds.
    fits = record.size <= len(sent)
    felt = sent[: record.size] if fits else np.empty((record.size, sent.shape[1]))
    for part in column_parts(2 * len(sent), sent.shape[1]):
        felt[:, part] = dynamics.felt(record, sent[:, part])
    return np.hsplit(felt, ends[:-1])


def feedthrough(
    record: Record, sent: Matrix, responses: Sequence[Response], bend: Matrix
) -> Matrix:
    """For each row and response: how much of a slope, and of two bowls, the lag has yet to pass."""
    bowls = np.stack([sent**2, (sent @ bend) * sent], axis=1).sum(axis=2) / 2
    columns = np.hstack([sent, bowls / USUAL_DISTANCE])
    at_once = [Response(dead_time=each.dead_time) for each in responses]
    return np.asarray(respond(record, columns, at_once) - respond(record, columns, responses))


def _unsettled(record: Record, sent: Matrix, dynamics: Dynamics) -> Vector:
    """For each row, the square of how far the inputs may still be from having taken effect."""
    at_once, slow = (
        Response(0.0, dynamics.dead_time),
        Response(_SLOWER * dynamics.lag, dynamics.dead_time),
    )
    return np.asarray(
        (np.diff(respond(record, sent, (at_once, slow)), axis=1) ** 2).sum(axis=(1, 2))
    )


def _start_up(rows: Rows, after_step: Mask) -> Vector:
    """For each row, the square of how much of a start's transient it may hold."""
    started = np.maximum.accumulate(np.where(rows.after_gap | after_step, rows.first, -np.inf))
    left = np.maximum(1 - (np.array([rows.first, rows.end]) - started) / _START_UP, 0) ** 4
    return np.asarray(((left[0] - left[1]) * _START_UP / 4 / (rows.end - rows.first)) ** 2)


def _on_new_ground(offsets: Matrix) -> Mask:
    """For an outlier, then for a step of the level: the rows that may not be called one yet.

    A surprise where the inputs have never been is first of all the plant's own.
    """
    extremes = np.maximum.accumulate(np.hstack([offsets, -offsets]))
    is_new = np.diff(extremes, axis=0, prepend=extremes[:1]).any(axis=1)
    ages = np.arange(len(offsets))[::-1]
    return np.asarray(is_new & (ages < np.array(_BENEFIT_OF_THE_DOUBT)[:, None]))


def step_row(belief: Belief) -> int:
    """The row after the latest large step of the level, or zero."""
    steps = belief.outliers[1]
    return int(np.flatnonzero(steps >= steps.max() / 10)[-1]) if steps.any() else 0


def _knots(oldest: float, count: int) -> Vector:
    ratio = min(_KNOT_RATIO, _KNOT_RANGE ** (1 / max(count - 1, 1)))
    return np.asarray(oldest / ratio ** np.arange(max(count, 1))[::-1])


def _courses(ages: Vector, knots: Vector) -> tuple[Matrix, Matrix, Vector, Vector]:
    """A trend that begins at each knot, a ramp between each two, and the ticks behind each."""
    lengths = np.diff(knots, prepend=0)
    walks = np.clip((ages[:, None] - knots) / lengths + 1, 0, 1)
    spans = lengths.copy()
    spans[-1] += _TREND_MEMORY
    return np.minimum(ages[:, None], knots), walks, lengths, spans
