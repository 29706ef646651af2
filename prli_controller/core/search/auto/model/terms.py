"""Lays the effects out as columns of a regression, as seen from one operating point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Mask, Matrix, Vector, column_parts
from prli_controller.core.search.auto.model.belief import USUAL_DISTANCE, Belief, Effect
from prli_controller.core.search.auto.model.dynamics import Dynamics, Response, respond
from prli_controller.core.search.auto.model.record import Record

# With many inputs, only the pairs of directions that the record has moved along most get a column.
_MOST_TWISTS = 105
# The remainder is drawn through so many of the rows, most of them far from the point.
_LANDMARKS = 14
# Drift is straight between knots. Each is at most this many times as old as the one after it, and
# the youngest is at most this many times younger than the record.
_KNOT_RATIO, _KNOT_RANGE = 3.0, 80.0
# The level has so many knots. The slope has as many as fit into so many columns.
_KNOTS, _TREND_COLUMNS, _WALK_COLUMNS = 4, 24, 20
# A trend keeps its pace for at least about this many ticks.
_TREND_MEMORY = 100.0
# The level may change by this many times a reading's noise while the search is interrupted.
_GAP = 1e3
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
# For so many rows, one on new ground is not called wild, and not called a step of the level.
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


class Surface:
    """The columns that describe the signal against the inputs, at any offsets from the centre."""

    def __init__(self, offsets: Matrix, remembered: Matrix) -> None:
        self._remembered = remembered
        inputs = offsets.shape[1]
        spreads, self._axes = np.linalg.eigh(offsets.T @ offsets)
        left, right = np.triu_indices(inputs)
        chosen = np.argsort(-spreads[left] * spreads[right])[:_MOST_TWISTS]
        self._left, self._right = left[chosen], right[chosen]
        self._twist_scale = np.where(self._left == self._right, 0.5, 0.5**0.5)
        far_first = np.argsort(-(offsets**2).sum(axis=1))
        ranks = np.unique(np.geomspace(1, len(offsets), _LANDMARKS).round()).astype(int)
        self._landmarks = offsets[far_first[ranks - 1]]
        strengths, mixes = np.linalg.eigh(self._likeness(self._landmarks))
        strong = strengths > 1e-4 * strengths[-1]
        self._unmix = mixes[:, strong] / np.sqrt(strengths[strong])
        self.effects = np.repeat(
            [
                Effect.SLOPE,
                Effect.BOWL,
                Effect.STRETCH,
                Effect.TWIST,
                Effect.RESCALE,
                Effect.REMAINDER,
            ],
            [inputs, 1, inputs, len(chosen), 1, strong.sum()],
        )
        self.bent = slice(inputs, 2 * inputs + 2 + len(chosen))
        """The columns of the curvature."""

    def at(self, offsets: Matrix) -> Matrix:
        halves, turned = offsets**2 / 2, offsets @ self._axes
        bowl = halves.sum(axis=1, keepdims=True)
        twists = turned[:, self._left] * turned[:, self._right] * self._twist_scale
        remainder = self._likeness(offsets) @ self._unmix * (2 * bowl) ** 1.5
        remembered = ((offsets @ self._remembered) * offsets).sum(axis=1, keepdims=True) / 2
        return np.hstack([offsets, bowl, halves, twists, remembered, remainder])

    def left_out(self, columns: Matrix) -> Matrix:
        """The variance of the twist and of the remainder that these columns cannot express."""
        bowl = columns[:, self.bent.start]
        twists = (columns[:, self.effects == Effect.TWIST] ** 2).sum(axis=1)
        remainder = (columns[:, self.bent.stop :] ** 2).sum(axis=1)
        return np.maximum([(1 - 1e-9) * bowl**2 - twists, 8 * bowl**3 - remainder], 0)

    def curvature(self, weights: Vector) -> Matrix:
        inputs = len(self._axes)
        bowl, stretch, twists, scale = np.split(weights[self.bent], [1, inputs + 1, -1])
        turned = np.zeros((inputs, inputs))
        turned[self._left, self._right] = twists * self._twist_scale
        twisted = self._axes @ (turned + turned.T) @ self._axes.T
        return np.asarray(np.diag(bowl + stretch) + twisted + scale * self._remembered)

    def _likeness(self, offsets: Matrix) -> Matrix:
        """The remainder is alike only at offsets that are alike in direction and length."""
        lengths = (offsets**2).sum(axis=1)[:, None] + (self._landmarks**2).sum(axis=1)
        return np.asarray(np.exp(3 * offsets @ self._landmarks.T / (lengths + 1e-30) - 1.5))


class Terms:
    """`sizes` says how much variance a unit of each effect gives each column's weight, then each
    row's noise, then each row's change of level."""

    def __init__(self, record: Record, view: Viewpoint, belief: Belief, values: Vector) -> None:
        self._record, self._belief, dynamics = record, belief, belief.dynamics
        rows, inputs = record.rows, len(view.center)
        self._blocks: list[tuple[Effect, Matrix, Vector | float]] = []
        ages = view.time - (rows.first + rows.end) / 2
        sent, context = record.sent[:, :inputs] - view.center, record.sent[:, inputs:]
        self._felt = dynamics.felt(record, sent)
        if dynamics.on_signal:
            offsets, times = sent, view.time - (record.edges[:-1] + record.edges[1:]) / 2
        else:
            offsets, times = self._felt, ages
            context = rows.values[:, rows.values.shape[1] - len(view.context) :]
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
        self._add_context(offsets, known, context / self.context_scale)
        aside = np.vstack([known, np.sqrt(self.surface.left_out(surface))]).T
        blocks = [aside, surface, *(block for _, block, _ in self._blocks)]
        if dynamics.on_signal:
            blocks = _felt_in_parts(record, dynamics, blocks)
        felt_known, twist, remainder = blocks[0].T
        self.columns = np.hstack([*blocks[1:], *self._lag_columns(view, sent, offsets, known)])

        widths = [block.shape[1] for _, block, _ in self._blocks]
        effects = np.repeat([effect for effect, _, _ in self._blocks], widths)
        self.effects = np.concatenate([self.surface.effects, effects])
        shares = [np.broadcast_to(share, block.shape[1]) for _, block, share in self._blocks]
        count = len(self.effects)
        self.sizes = np.zeros((len(Effect), count + 2 * record.size))
        self.sizes[self.effects, np.arange(count)] = np.concatenate(
            [np.ones(surface.shape[1]), *shares]
        )
        noise, change = np.split(self.sizes[:, count:], 2, axis=1)
        noise[Effect.NOISE] = 1 / rows.readings
        noise[Effect.TWIST], noise[Effect.REMAINDER] = twist**2, remainder**2
        if dynamics.lag:
            noise[Effect.TRANSIENT] = _unsettled(record, sent, dynamics)
        change[Effect.LEVEL_WALK, 1:] = -np.diff(ages)
        change[Effect.MISMATCH, 1:] = np.diff(felt_known) ** 2
        self.gaps = rows.after_gap * (_GAP * belief.noise) ** 2
        self.is_unmoved = (self.effects == Effect.LEVEL_TREND) | (
            self.effects == Effect.CONTEXT_LEVEL
        )
        self.unmoved = self.columns[:, self.is_unmoved]
        """The columns that owe nothing to the inputs."""
        del self._blocks, self._felt

    def _add(self, effect: Effect, block: Matrix, share: Vector | float = 1.0) -> None:
        self._blocks.append((effect, block, share))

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
        wild, steps = self._belief.outliers
        # A level that has moved by as much as the response is deep may have taken it along.
        levels = (values - np.interp(-ages, -times, known))[wild == 0]
        moved = np.diff(np.interp(-np.append(0, knots), -ages[wild == 0], levels))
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

    def _add_context(self, offsets: Matrix, known: Vector, context: Matrix) -> None:
        if signals := context.shape[1]:
            left, right = np.triu_indices(signals)
            self._add(Effect.CONTEXT_LEVEL, context)
            self._add(Effect.CONTEXT_LEVEL, context[:, left] * context[:, right], 0.1)
            self._add(Effect.CONTEXT_LEVEL, context**3, 0.003)
            self._add(Effect.CONTEXT_FACTOR, context * known[:, None])
            self._add_to_slope(Effect.CONTEXT_SLOPE, offsets, context, np.ones(signals))

    def _lag_columns(
        self, view: Viewpoint, sent: Matrix, offsets: Matrix, known: Vector
    ) -> list[Matrix]:
        """What bypasses the lag, and what a small change of the dynamics would do."""
        record, dynamics = self._record, self._belief.dynamics
        if not dynamics.lag:
            return []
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
        self._add(Effect.TIMING, timing)
        # Context may act through the plant's lag too.
        context = (record.sent[:, len(view.center) :] - view.context) / self.context_scale
        late = respond(record, context, dynamics.responses[:1])[:, 0]
        self._add(Effect.CONTEXT_LEVEL, late)
        return [pending, timing / _NUDGE, late]


def _felt_in_parts(record: Record, dynamics: Dynamics, blocks: list[Matrix]) -> list[Matrix]:
    """Each block as the signal has felt it. Narrow ones go together, and a wide one in parts."""
    ends = np.cumsum([block.shape[1] for block in blocks])
    sent = np.hstack(blocks)
    for part in column_parts(2 * len(sent), sent.shape[1]):
        sent[: record.size, part] = dynamics.felt(record, sent[:, part])
    return np.hsplit(sent[: record.size], ends[:-1])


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


def _on_new_ground(offsets: Matrix) -> Mask:
    """For a wild reading, then for a step of the level: the rows that may not be called one yet.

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
