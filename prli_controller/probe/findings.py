"""Puts what a survey heard into sentences."""

import itertools
import math
import statistics
from collections.abc import Iterator
from typing import Any

from paho.mqtt.client import topic_matches_sub

from prli_controller.links.factory import plan_links
from prli_controller.links.plan import Source
from prli_controller.links.text import payloads
from prli_controller.probe.stepping import Step
from prli_controller.probe.survey import COST, Series, Survey, noise_of

_ADVICE = {
    "binary": "check baud, parity and the wiring",
    "too_long": "check reply_terminator",
    "timeout": "check the query, terminator, baud and device_id",
    "retained": "if the sensor reports only on change, set hold = true",
}
_CLEAR = 3.0
"""A response is this many standard errors from none."""


def missing(survey: Survey) -> list[str]:
    """The signals and read-backs without which the daemon would not start to seek."""
    read_backs = [entry.name for entry in survey.config.inputs if entry.reads_back]
    return [name for name in (*survey.loop.signal_names, *read_backs) if name not in survey.samples]


def describe_survey(survey: Survey) -> Iterator[str]:
    yield from survey.down
    for plan in plan_links(survey.config, survey):
        for name in dict.fromkeys(source.name for source in plan.sources):
            sources = [source for source in plan.sources if source.name == name]
            label = f"{name} (read-back)" if sources[0].is_read_back else name
            if name in survey.samples:
                bad = survey.invalid[name]
                yield f"{label}: {_summary(survey.samples[name])}" + f", {bad} invalid" * bool(bad)
            else:
                yield f"{label}: NO READING: {_why_not(survey, plan.name, sources[-1])}"
    if COST in survey.samples:
        yield f"cost = {survey.config.cost.value}: {_summary(survey.samples[COST])}"
    elif not survey.board.cost_signal and not missing(survey):
        yield f"cost = {survey.config.cost.value}: no value; is there a division by zero?"
    for (link, cause), count in survey.rejected.most_common():
        advice = f" ({_ADVICE[cause]})" if cause in _ADVICE and missing(survey) else ""
        last = survey.examples[link, cause]
        yield f"link {link} rejected {count} as {cause}{advice}; last: {last}"
    if survey.breach:
        yield f"the daemon would trip: {survey.breach}"


def _summary(series: Series) -> str:
    values = [value for _, value in series]
    if len(values) == 1:
        return f"1 reading, {values[0]:g}"
    span = series[-1][0] - series[0][0]
    parts = [f"{len(values)} readings"]
    if span > 0:
        parts.append(f"{(len(values) - 1) / span:.3g} a second")
    if min(values) == max(values):
        return ", ".join([*parts, f"always {values[0]:g}"])
    parts.append(f"mean {statistics.fmean(values):.6g}, from {min(values):g} to {max(values):g}")
    if len(values) > 2:
        parts.append(f"noise {noise_of(values):.2g}")
    return ", ".join(parts)


def _why_not(survey: Survey, link: str, source: Source) -> str:
    origin = source.origin
    if survey.invalid[source.name]:
        return "the device says that its value is invalid (nan, null, overload or the like)"
    heard = [
        data
        for (name, place), data in survey.last_raw.items()
        if name == link and (origin.topic is None or topic_matches_sub(origin.topic, place))
    ]
    message = payloads.parse(heard[-1]) if heard else None
    wanted = origin.field or source.name
    fields = list(itertools.islice(_paths(message), 30)) if isinstance(message, dict | list) else []
    if fields and wanted not in fields:
        return f"no field {wanted!r}; set `field` to one of: {', '.join(fields)}"
    if heard or any(name == link for name, _ in survey.rejected):
        return "see what was rejected, below"
    if not survey.state[link][0]:
        return "its link is down"
    if origin.topic:
        return f"nothing came on {origin.topic}; check the topic, or give a longer --duration"
    return "no whole message came. A plant that only answers set-points shows with --step"


def _paths(node: Any, path: str = "", depth: int = 0) -> Iterator[str]:
    if not isinstance(node, dict | list):
        yield path[:100]
    elif depth < 10:
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _paths(child, f"{path}.{key}" if path else str(key), depth + 1)


def describe_step(survey: Survey, step: Step) -> Iterator[str]:
    yield f"{step.name} {step.size:+g}:"
    held = {signal.name for signal in survey.config.signals if signal.hold}
    for name, series in survey.samples.items():
        if name == step.name or name not in survey.config.input_names:
            is_state = name in held or name == step.name or (name == COST and survey.board.all_held)
            label = {COST: survey.config.cost.value, step.name: "read-back"}.get(name, name)
            yield f"  {label}: {_response(series, step, is_state)}"


def _response(series: Series, step: Step, is_state: bool) -> str:
    """The settled level of the step against the rests on both sides, which cancels a drift."""
    levels = [_settled(series, *span, is_state) for span in itertools.pairwise(step.times)]
    if not all(levels):
        return "too few readings; give a longer --duration"
    before, during, after = map(statistics.fmean, levels)
    change = during - (before + after) / 2
    noises = [noise for level in levels if not math.isnan(noise := noise_of(level))]
    noise = statistics.fmean(noises) if noises else 0.0
    weights = zip((0.25, 1, 0.25), levels, strict=True)
    error = noise * math.sqrt(sum(weight / len(level) for weight, level in weights))
    if abs(change) <= max(_CLEAR * error, 1e-12 * abs(before)):
        return f"no clear response ({change:+.2g} ± {error:.2g})"
    text = f"{before:.6g} -> {during:.6g} -> {after:.6g}, a change of {change:+.4g}"
    text += f" ± {error:.2g}" if noises else " (too few readings to tell it from noise)"
    text += f", or {change / step.size:+.4g} for each unit"
    began, back = step.times[1:3]
    halfway = (t for t, v in series if began < t < back and (v - before) / change >= 0.5)
    if abs(change) > 2 * _CLEAR * noise and (t := next(halfway, None)):
        text += f"; half of it after {t - began:.2g} s"
    return text


def _settled(series: Series, start: float, end: float, is_state: bool) -> list[float]:
    """The values in the second half of a span, or else its last."""
    late = [value for t, value in series if (start + end) / 2 <= t < end]
    return late or [value for t, value in series if t < end and (is_state or t > start)][-1:]
