"""Tries many dynamics on quick fits of slope and curvature alone.

The dither is random, so a disturbance knows nothing of it. Dynamics are believed only as far as
they make the dither explain more of the signal.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from prli_controller.core.arrays import Matrix
from prli_controller.core.search.auto.model.belief import USUAL_DISTANCE, Belief, Effect
from prli_controller.core.search.auto.model.disturbance import LevelFilter, huber_weights
from prli_controller.core.search.auto.model.dynamics import Dynamics, Response, respond
from prli_controller.core.search.auto.model.fit import Fit
from prli_controller.core.search.auto.model.record import Record
from prli_controller.core.search.auto.model.terms import feedthrough

# How much of the signal a quick fit may explain, against its noise: a grid of variance ratios.
_STRENGTHS = 10.0 ** np.arange(-1, 9.0, 0.75)
_DEAD_TIMES = (0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 21, 24)
_DEAD_TIMES_BEHIND_A_LAG = 12
# Each input gets dynamics of its own only up to so many inputs.
_MOST_UNLIKE = 6
# A batch of quick fits holds at most so many numbers.
_BATCH = 60_000
# A quick fit must be this much likelier than the present dynamics to earn a full one.
_PROMISING = 1.0
# A rival whose noise and slope are within this factor of the present ones keeps what was learnt.
_LIKE = 2.0
# With nothing known, the level walks by so many times the noise's variance from row to row.
_PLAIN_WALK = 3.0
# What each part of the dynamics costs in log probability. A delay of so many ticks counts as one.
_PENALTY, _USUAL_DELAY = 1.5, 8.0


def implausibility(dynamics: Dynamics) -> float:
    """How much better, in log probability, these must fit than a plant that responds at once."""
    responses = set(dynamics.responses)
    parts = len(responses) - 1 + 2.0 * dynamics.has_feedthrough
    for each in responses:
        parts += (each.lag > 0) + min(each.dead_time, 1) + 1.5 * (each.frequency > 0)
        parts += math.log1p((each.rise_time + each.dead_time) / _USUAL_DELAY)
    return _PENALTY * parts


def most_promising(fit: Fit, wide: bool) -> Belief | None:
    """A belief to fit with, if other dynamics look better: near ones, or any if `wide`."""
    record, belief, inputs = fit.record, fit.belief, len(fit.view.center)
    rivals = _candidates(fit, wide)
    scores, noises, strengths = _try(fit, rivals, fit.solved.filter)
    best = int(scores.argmax())
    if scores[best] < scores[0] + _PROMISING:
        return None
    if noises[best] > noises[0] / _LIKE and strengths[best] < _LIKE**2 * strengths[0]:
        return belief._replace(dynamics=rivals[best])
    # So different a fit owes nothing to the sizes that were learnt under the wrong dynamics.
    guess = Belief.guess(rivals[best], strengths[best] ** 0.5, belief.noise, inputs)
    disturbance = [Effect.NOISE, Effect.LEVEL_WALK]
    guess.variances[disturbance] = belief.variances[disturbance] * min(noises[best], 1)
    return guess._replace(
        outliers=belief.outliers, volatility=np.ones(record.size), first_row=belief.first_row
    )


def fresh_guess(fit: Fit) -> Belief:
    """A belief that owes nothing to `fit`, which may have taken the response for a disturbance."""
    noise, rivals = np.full(fit.record.size, fit.belief.noise**2), _candidates(fit, wide=True)
    level = LevelFilter(noise, _PLAIN_WALK * noise + fit.terms.gaps)
    weights = huber_weights(level.whiten(fit.values[:, None])[:, 0])
    scores, noises, strengths = _try(fit, rivals, level, weights)
    best = int(scores.argmax())
    sizes = strengths[best] ** 0.5, noises[best] ** 0.5 * fit.belief.noise
    return Belief.guess(rivals[best], *sizes, len(fit.slope))


def _candidates(fit: Fit, wide: bool) -> list[Dynamics]:
    """The present dynamics come first."""
    present = fit.belief.dynamics
    rivals = _rivals(present, fit.record, len(fit.slope), wide)
    shown = (each for each in rivals if each.shows_in(fit.view.longest_hold))
    return list(dict.fromkeys([present, *shown]))


def _rivals(present: Dynamics, record: Record, inputs: int, wide: bool) -> Iterator[Dynamics]:
    own = present.responses
    near = list(dict.fromkeys(each for old in own for each in (old, *_near(old))))
    far = list(_all(record)) if wide else []
    for each in near:
        yield Dynamics(
            (each,), present.on_signal and each.lag > 0, present.has_feedthrough and each.lag > 0
        )
        yield Dynamics((each,), not present.on_signal and each.lag > 0)
    for each in [*own, *far]:
        yield Dynamics((each,))
        if each.lag > 1 and (each in own or not (each.dead_time or each.frequency)):
            yield Dynamics((each,), on_signal=True)
            yield Dynamics((each,), on_signal=True, has_feedthrough=True)
            yield Dynamics((each,), has_feedthrough=True)
    if (
        1 < inputs <= _MOST_UNLIKE
        and record.size > 4 * (inputs + 2)
        and not present.has_feedthrough
    ):
        own *= inputs // len(own)
        for each in [*near, *(each for each in far if not each.frequency)]:
            for k in range(inputs):
                if len(set(unlike := (*own[:k], each, *own[k + 1 :]))) > 1:
                    yield Dynamics(unlike)


def _try(
    fit: Fit, rivals: Sequence[Dynamics], level: LevelFilter, weights: Matrix | float = 1.0
) -> Matrix:
    """What `quick_fits` gives for each, with its implausibility taken from its score."""
    size, unmoved = fit.record.size, fit.terms.unmoved * fit.solved.unmoved_sizes
    kept = weights * level.whiten(np.column_stack([unmoved, fit.values]))
    # Trends and context are the same for all, so they are taken out beforehand.
    basis, sizes, _ = np.linalg.svd(kept[:, :-1], full_matrices=False)
    basis = basis * np.sqrt(1 - 1 / np.sqrt(1 + sizes**2))
    results, most = np.empty((3, len(rivals))), 1 + _BATCH // (size * (len(fit.slope) + 2))
    for kind in {each[1:] for each in rivals}:
        alike = [k for k, each in enumerate(rivals) if each[1:] == kind]
        for batch in (alike[first : first + most] for first in range(0, len(alike), most)):
            columns = response_columns(fit, [rivals[k] for k in batch])
            flat = np.hstack([weights * level.whiten(columns.reshape(size, -1)), kept[:, -1:]])
            flat -= basis @ (basis.T @ flat)
            data = np.empty((len(batch), size, columns.shape[2] + 1))
            data[..., :-1] = flat[:, :-1].reshape(columns.shape).swapaxes(0, 1)
            data[..., -1] = flat[:, -1]
            results[:, batch] = quick_fits(data)
    results[0] -= [implausibility(each) for each in rivals]
    return results


def response_columns(fit: Fit, rivals: Sequence[Dynamics]) -> Matrix:
    """For each row and rival: a slope, a round bowl and the fit's own. All are of one kind."""
    record, view, inputs = fit.record, fit.view, len(fit.slope)
    sent, bend = record.sent[:, :inputs] - view.center, fit.curvature / fit.belief.steepness

    def at(offsets: Matrix) -> Matrix:
        bowls = [np.einsum("...i,...i", offsets, each) / 2 for each in (offsets, offsets @ bend)]
        return np.concatenate([USUAL_DISTANCE * offsets, np.stack(bowls, axis=-1)], axis=-1)

    pool = {each: None for rival in rivals for each in rival.responses}
    numbers = {each: number for number, each in enumerate(pool)}
    picks = np.array(
        [
            [numbers[each] for each in rival.responses] * (inputs // len(rival.responses))
            for rival in rivals
        ]
    )
    if rivals[0].on_signal:
        followed = (record.sent[:, inputs:] - view.context) @ view.follow
        columns = respond(record, at(sent - followed), list(pool))[:, picks[:, 0]]
    else:
        context = record.context(len(view.context))
        felt = respond(record, sent, list(pool))[:, picks, np.arange(inputs)]
        columns = at(felt - ((context - view.context) @ view.follow)[:, None])
    if not rivals[0].has_feedthrough:
        return columns
    pending = USUAL_DISTANCE * feedthrough(record, sent, list(pool), bend)[:, picks[:, 0]]
    return np.concatenate([columns, pending], axis=-1)


def quick_fits(data: Matrix, count: int | None = None) -> Matrix:
    """Ridge regressions of each batch's last column on its others, at the best ridge and scale.

    Returns the log likelihoods, the variances of the noise, and those of the weights. `count` is
    the number of surprises, if that is not one less than the rows.
    """
    gram, count = data.swapaxes(1, 2) @ data, count or data.shape[1] - 1
    sizes, axes = np.linalg.eigh(gram[:, :-1, :-1])
    sizes = np.maximum(sizes, 0)[:, None]
    along = (gram[:, -1:, :-1] @ axes) ** 2
    ratios = _STRENGTHS[:, None] / (sizes.mean(axis=2, keepdims=True) + 1e-100)
    total = gram[:, -1, -1:]
    misfit = np.maximum(total - (along / (sizes + 1 / ratios)).sum(axis=2), 1e-10 * total + 1e-200)
    scores = -count / 2 * (np.log(misfit / count) + 1) - np.log1p(ratios * sizes).sum(axis=2) / 2
    best = np.arange(len(gram)), scores.argmax(axis=1)
    noise = misfit[best] / count
    return np.array([scores[best], noise, noise * ratios[..., 0][best]])


def _all(record: Record) -> Iterator[Response]:
    """A coarse grid of the responses that a record of this length can show."""
    ticks = float(record.rows.end[-1] - record.rows.first[0])
    longest = min(ticks / 2, 24 * float(np.median(np.diff(record.rows.first))) + ticks / 50)
    unit = max(1.0, round(longest / _DEAD_TIMES[-1]))
    for lag in (0.0, *(2.5**power for power in range(9) if 2.5**power < 2 * ticks)):
        # A lag blurs the dead time, so there a coarser grid will do.
        dead_times = {round(unit * each / (step := max(lag / 2, 1))) * step for each in _DEAD_TIMES}
        shown = sorted({round(each) for each in dead_times if each <= longest})
        for dead_time in shown[:_DEAD_TIMES_BEHIND_A_LAG] if lag else shown:
            yield Response(lag, float(dead_time))
        if lag > 1:
            yield Response(lag, 0.0, 0.55 / lag)
            yield Response(1.6 * lag, float(round(lag / 3)), 0.35 / lag)
    for period in (4 * 1.35**power for power in range(16) if 4 * 1.35**power < 2 * ticks):
        yield Response(0.7 * period, 0.0, math.tau / period)


def _near(response: Response) -> Iterator[Response]:
    lag, dead_time, frequency = response
    shift = max(1.0, round((response.rise_time + dead_time) / 10))
    yield response._replace(lag=max(lag * 1.5, 0.5))
    yield response._replace(lag=lag / 1.5) if lag > 0.5 else Response(0.0, dead_time)
    for sign in (-1, 1):
        if (later := dead_time + sign * shift) >= 0:
            yield response._replace(dead_time=later)
            if (left := response.rise_time - sign * shift) > 0 and lag:
                ratio = left / response.rise_time
                yield Response(lag * ratio, later, frequency / ratio)
    if frequency:
        yield Response(response.rise_time, dead_time)
        yield Response(rise := response.rise_time / 1.3, dead_time, 0.55 / rise)
        for ratio in (0.8, 1.25):
            yield Response(lag / ratio, dead_time, frequency * ratio)
    elif lag > 1:
        for share in (0, 0.5, 1):
            rise = (lag + round(share * dead_time)) / 1.5
            yield Response(rise, dead_time - round(share * dead_time), 0.55 / rise)
            yield Response(2 * rise, dead_time - round(share * dead_time), 0.7 / rise)
