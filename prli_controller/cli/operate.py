"""The commands that talk to a running daemon."""

import json
import math
import os
import time
from collections.abc import Iterator
from typing import Annotated, Any

import typer

_TARGET_HELP = "The daemon's config file, URL or HOST:PORT; by default 127.0.0.1:8750."
Target = Annotated[str | None, typer.Argument(help=_TARGET_HELP, show_default=False)]
_EVENTS_SHOWN = 5


def status(
    target: Target = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print all of it, as JSON.")] = False,
) -> None:
    """Show what a running daemon is doing."""
    from prli_controller.logs import printable
    from prli_controller.web.client import find_daemon

    report = find_daemon(target).status()
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        print("\n".join(printable(line) for line in _describe(report)))


def pause(target: Target = None) -> None:
    """Stop dithering and stay at the operating point."""
    _command(target, "pause")


def resume(target: Target = None) -> None:
    """Seek again after a pause or manual control."""
    _command(target, "resume")


def manual(
    words: Annotated[
        list[str],
        typer.Argument(metavar="[TARGET] NAME=VALUE...", help=_TARGET_HELP + " Then the inputs."),
    ],
) -> None:
    """Set inputs by hand. The limits still apply."""
    named_target = "=" not in words[0] or os.path.exists(words[0])
    target, settings = (words[0], words[1:]) if named_target else (None, words)
    if not settings:
        raise typer.BadParameter("give at least one NAME=VALUE")
    _command(target, "manual", dict(map(_setting, settings)))


def reset(target: Target = None) -> None:
    """Clear a trip."""
    _command(target, "reset")


def reload(target: Target = None) -> None:
    """Have the daemon read its limits and tuning again."""
    _command(target, "reload")


def _setting(word: str) -> tuple[str, float]:
    name, _, text = word.rpartition("=")
    try:
        if name and math.isfinite(value := float(text)):
            return name, value
    except ValueError:
        pass
    raise typer.BadParameter(f"{word!r} is not NAME=VALUE with a finite number, like tilt=0.5")


def _command(target: str | None, name: str, values: dict[str, float] | None = None) -> None:
    from prli_controller.logs import printable
    from prli_controller.web.client import find_daemon

    report = find_daemon(target).command(name, values)
    print(printable(("reloaded " if name == "reload" else "") + _headline(report)))


def _headline(report: dict[str, Any]) -> str:
    reason = f" ({report['reason']})" if report["reason"] else ""
    return f"{report['name']}: {report['mode']}{reason}"


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.6g}"


def _describe(report: dict[str, Any]) -> Iterator[str]:
    yield _headline(report)
    yield (
        f"cost   {_number(report['cost'])} ({report['goal']}); "
        f"{_number(report['start_cost'])} at the start, gain {_number(report['gain'])}"
    )
    for entry in report["inputs"]:
        name = entry["name"]
        yield (
            f"input  {name} = {_number(report['estimate'][name])} {entry['unit']}".rstrip()
            + f", sent {_number(report['sent'].get(name))}"
            + f", limits {_number(entry['min'])} to {_number(entry['max'])}"
        )
    for name, link in report["links"].items():
        yield f"link   {name} is {'up' if link['up'] else 'down'}: {link['detail']}".rstrip(": ")
    rejected = [f"{count} {cause}" for cause, count in report["rejected"].items() if count]
    counts = report["counters"]
    yield (
        f"counts {report['jumps']} jumps, {counts['ticks']} ticks ({counts['missed_ticks']} "
        f"missed), {counts['readings']} readings; rejected: {', '.join(rejected) or 'none'}"
    )
    if report["journal_problem"]:
        yield f"HISTORY IS NOT BEING SAVED: {report['journal_problem']}"
    for event in report["events"][-_EVENTS_SHOWN:]:
        when = time.strftime("%F %T", time.localtime(event["time"]))
        yield f"event  {when} {event['kind']}: {event['detail']}"
