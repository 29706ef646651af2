"""Finds the dynamics, and the evidence that a signal responds at all.

The dither is random, so the weather knows nothing of it. Dynamics are believed only as far as they
make the dither explain more of the signal.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from prli_controller.core.arrays import Matrix, Vector
from prli_controller.core.search.auto.model.belief import USUAL_DISTANCE, Belief, Effect
from prli_controller.core.search.auto.model.disturbance import LevelFilter
from prli_controller.core.search.auto.model.dynamics import Dynamics, Response, respond
from prli_controller.core.search.auto.model.fit import Fit
from prli_controller.core.search.auto.model.record import Record
from prli_controller.core.search.auto.model.terms import Viewpoint

_ROUNDS, _ROUNDS_FROM_A_GUESS = 3, 7
# How much of the signal a quick fit may explain, against its noise: a grid of variance ratios.
_STRENGTHS = 10.0 ** np.arange(-1, 9.0, 0.75)
# The ratios of walk to noise that the evidence is weighed against.
_WEATHERS = (1e-4, 0.3, 1e2)
_DEAD_TIMES = (0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 21, 24)
# Each input gets dynamics of its own only up to so many inputs.
_MOST_UNLIKE = 6
# A batch of quick fits holds at most so many numbers.
_BATCH = 200_000
# A quick fit must be this much likelier than the present dynamics to earn a full one.
_PROMISING = 1.0
# What each outlier costs a fit in log probability.
_OUTLIER_PENALTY = 4.0


def first_belief(record: Record, signal: int, inputs: int, dynamics: Dynamics) -> Belief:
    """Take most of the signal's changes for a slope, and a tenth of them for noise."""
    changes = np.abs(np.diff(record.rows.values[:, signal]))
    change = float(np.quantile(changes[changes > 0], 0.6))
    moved = max(float(record.sent[:, :inputs].std(axis=0).mean()), 1e-6)
    steepness = change / moved / (USUAL_DISTANCE * inputs**0.5)
    return Belief.guess(dynamics, steepness, change / 10, inputs)


def identify(record: Record, signal: int, view: Viewpoint, belief: Belief, effort: int) -> Fit:
    """An `effort` of 1 also tries dynamics like the present ones, and 2 tries all."""
    is_guess = not belief.outliers.size
    fit = Fit(record, signal, view, belief, _ROUNDS_FROM_A_GUESS if is_guess else _ROUNDS)
    if not effort or record.size < len(view.center) + 4:
        return fit
    rival = _most_promising(fit, wide=effort > 1)
    if rival is None:
        return fit
    challenger = Fit(record, signal, view, rival, _ROUNDS_FROM_A_GUESS)
    return max(fit, challenger, key=_merit)


def _merit(fit: Fit) -> float:
    outliers = _OUTLIER_PENALTY * int(np.count_nonzero(fit.belief.outliers))
    return fit.solved.plausibility - _implausibility(fit.belief.dynamics) - outliers


def evidence(fit: Fit) -> float:
    """The log odds that the signal responds to the inputs, against a disturbance alone."""
    rows, terms, belief = fit.record.rows, fit.terms, fit.belief
    unmoved = terms.columns[:, np.isin(terms.effects, (Effect.LEVEL_TREND, Effect.CONTEXT_LEVEL))]
    columns = np.column_stack([unmoved / (unmoved.std(axis=0) + 1e-100), fit.values])
    elapsed = np.diff(rows.first + rows.end, prepend=0) / 2
    usual = float(np.median(np.diff(fit.values) ** 2)) + belief.noise**2
    wild, steps = belief.outliers / usual
    best = -math.inf
    for ratio in _WEATHERS:
        noise, walk = 1 / rows.count / (1 + ratio), elapsed * ratio / (1 + ratio)
        level = LevelFilter(noise + wild, walk + steps + terms.gaps / usual)
        best = max(best, _quick_fits(level.whiten(columns)[None])[0][0] - level.log_volume)
    return fit.solved.plausibility - _implausibility(belief.dynamics) - best


def _implausibility(dynamics: Dynamics) -> float:
    """How much better, in log probability, these must fit than a plant that responds at once."""
    total = 0.0
    for each in set(dynamics.responses):
        parts = (each.lag > 0) + (each.dead_time > 0) + 1.5 * (each.frequency > 0)
        total += 1.5 * (parts + math.log1p((each.rise_time + each.dead_time) / 8))
    return total + 2.0 * (len(set(dynamics.responses)) - 1)


def _most_promising(fit: Fit, wide: bool) -> Belief | None:
    record, belief, inputs = fit.record, fit.belief, len(fit.view.center)
    present = belief.dynamics
    pool = [*present.responses, *(each for old in present.responses for each in _near(old))]
    pool = list(dict.fromkeys([*pool, *(_all(record) if wide else ())]))
    own = [pool.index(each) for each in present.responses * (inputs // len(present.responses))]
    choices = [own, *([index] * inputs for index in range(len(pool)))]
    if 1 < inputs <= _MOST_UNLIKE and record.size > 4 * inputs + 8:
        plain = [k for k, each in enumerate(pool) if not each.frequency]
        choices += [[*own[:i], k, *own[i + 1 :]] for i in range(inputs) for k in plain]
    rivals = [
        Dynamics(tuple(pool[k] for k in (each if len(set(each)) > 1 else each[:1])))
        for each in choices
    ]
    scores, noises, strengths = _try(fit, pool, np.array(choices), present.on_signal)
    rivals = [
        each._replace(on_signal=present.on_signal and len(each.responses) == 1 and each.lag > 0)
        for each in rivals
    ]
    if present.lag and len(present.responses) == 1:
        near = pool[: 1 + len(list(_near(pool[0])))]
        common = np.repeat(np.arange(len(near))[:, None], inputs, axis=1)
        flipped = _try(fit, near, common, not present.on_signal)
        scores, noises, strengths = np.hstack([[scores, noises, strengths], flipped])
        rivals += [Dynamics((each,), not present.on_signal and each.lag > 0) for each in near]
    scores = scores - [_implausibility(each) for each in rivals]
    best = int(scores.argmax())
    if scores[best] < scores[0] + _PROMISING or rivals[best] == present:
        return None
    if noises[best] > 0.5 * noises[0] and strengths[best] < 4 * strengths[0]:
        return belief._replace(dynamics=rivals[best])
    # So different a fit owes nothing to the sizes that were learnt under the wrong dynamics.
    guess = Belief.guess(rivals[best], strengths[best] ** 0.5, belief.noise, inputs)
    disturbance = [Effect.NOISE, Effect.LEVEL_WALK]
    guess.variances[disturbance] = belief.variances[disturbance] * min(noises[best], 1)
    return guess._replace(outliers=belief.outliers, first_row=belief.first_row)


def _try(fit: Fit, pool: Sequence[Response], choices: Matrix, on_signal: bool) -> Matrix:
    """Quick fits of slope and curvature, with input i of each fit behind `pool[choice[i]]`."""
    record, view, inputs = fit.record, fit.view, len(fit.view.center)
    sent = record.sent[:, :inputs] - view.center
    stiffness = fit.curvature / fit.belief.steepness
    context = record.rows.values[:, record.rows.values.shape[1] - len(view.context) :]
    followed = (context - view.context) @ view.follow

    def columns_at(offsets: Matrix) -> Matrix:
        bends = np.stack([offsets**2, (offsets @ stiffness) * offsets], axis=-1).sum(axis=-2) / 2
        return np.concatenate([USUAL_DISTANCE * offsets, bends], axis=-1)

    unmoved = np.isin(fit.terms.effects, (Effect.LEVEL_TREND, Effect.CONTEXT_LEVEL))
    kept = fit.terms.columns[:, unmoved] * np.sqrt(fit.solved.variances[: len(unmoved)][unmoved])
    kept = fit.solved.filter.whiten(np.column_stack([kept, fit.values]))
    # Trends and context are the same for all, so they are taken out beforehand.
    basis, sizes, _ = np.linalg.svd(kept[:, :-1], full_matrices=False)
    basis = basis * np.sqrt(1 - 1 / np.sqrt(1 + sizes**2))

    results = []
    for batch in np.array_split(choices, 1 + choices.size * record.size // _BATCH):
        used, picks = np.unique(batch, return_inverse=True)
        responses, picks = [pool[k] for k in used], picks.reshape(batch.shape)
        felt = respond(record, sent, responses)[:, picks, np.arange(inputs)]
        columns = columns_at(felt - followed[:, None])
        if on_signal and (common := (picks == picks[:, :1]).all(axis=1)).any():
            held = sent - (record.sent[:, inputs:] - view.context) @ view.follow
            columns[:, common] = respond(record, columns_at(held), responses)[:, picks[common, 0]]
        flat = np.hstack([fit.solved.filter.whiten(columns.reshape(record.size, -1)), kept[:, -1:]])
        flat -= basis @ (basis.T @ flat)
        data = np.empty((len(batch), record.size, inputs + 3))
        data[..., :-1], data[..., -1] = (
            flat[:, :-1].reshape(columns.shape).swapaxes(0, 1),
            flat[:, -1],
        )
        results.append(_quick_fits(data))
    return np.hstack(results)


def _quick_fits(data: Matrix) -> Matrix:
    """Ridge regressions of each batch's last column on its others, at the best ridge and scale.

    Returns the log likelihoods, the variances of the noise, and those of the weights.
    """
    gram, count = data.swapaxes(1, 2) @ data, data.shape[1] - 1
    sizes, axes = np.linalg.eigh(gram[:, :-1, :-1])
    sizes = np.maximum(sizes, 0)[:, None]
    along = (gram[:, -1:, :-1] @ axes) ** 2
    ratios = _STRENGTHS[:, None] / (sizes.mean(axis=2, keepdims=True) + 1e-100)
    total = gram[:, -1, -1:]
    misfit = np.maximum(total - (along / (sizes + 1 / ratios)).sum(axis=2), 1e-10 * total + 1e-200)
    scores = -count / 2 * (np.log(misfit / count) + 1) - np.log1p(ratios * sizes).sum(axis=2) / 2
    best = np.arange(len(data)), scores.argmax(axis=1)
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
        for dead_time in sorted({round(each) for each in dead_times if each <= longest})[
            : 12 if lag else 99
        ]:
            yield Response(lag, float(dead_time))
    for period in (4 * 1.35**power for power in range(16) if 4 * 1.35**power < 2 * ticks):
        yield Response(0.7 * period, 0.0, math.tau / period)


def _near(response: Response) -> Iterator[Response]:
    lag, dead_time, frequency = response
    shift = max(1.0, round((response.rise_time + dead_time) / 10))
    for ratio in (1.12, 1.5):
        yield response._replace(lag=max(lag * ratio, 0.5))
        yield response._replace(lag=lag / ratio) if lag > 0.5 else Response(0.0, dead_time)
    for sign in (-1, 1):
        if (later := dead_time + sign * shift) >= 0:
            yield response._replace(dead_time=later)
            if (left := response.rise_time - sign * shift) > 0 and lag:
                ratio = left / response.rise_time
                yield Response(lag * ratio, later, frequency / ratio)
    if frequency:
        yield Response(response.rise_time, dead_time)
        for ratio in (0.8, 0.94, 1.06, 1.25):
            yield Response(lag / ratio, dead_time, frequency * ratio)
    elif lag > 1:
        for share in (0, 0.5, 1):
            rise = (lag + round(share * dead_time)) / 1.5
            yield Response(rise, dead_time - round(share * dead_time), 0.55 / rise)
            yield Response(2 * rise, dead_time - round(share * dead_time), 0.7 / rise)
