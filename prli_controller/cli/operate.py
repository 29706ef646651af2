"""The commands that talk to a running daemon."""

import json
import math
import os
from typing import Annotated

import typer

from prli_controller.cli.status_text import describe, headline

_TARGET_HELP = "The daemon's config file, URL or HOST:PORT; by default 127.0.0.1:8750."
Target = Annotated[str | None, typer.Argument(help=_TARGET_HELP, show_default=False)]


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
        print("\n".join(printable(line) for line in describe(report)))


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


def explore(target: Target = None) -> None:
    """Look over the whole range once, within the limits, for a better optimum."""
    _command(target, "explore")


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
    print(printable(("reloaded " if name == "reload" else "") + headline(report)))
