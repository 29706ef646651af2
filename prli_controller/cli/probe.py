"""`prli probe`."""

from typing import Annotated

import typer

from prli_controller.cli.run import ConfigFile, parse_duration


def probe(
    config: ConfigFile,
    duration: Annotated[
        str | None,
        typer.Option(
            metavar="SECONDS",
            help="How long to listen, and to stay at each step: 5 s or 5 intervals by default.",
        ),
    ] = None,
    step: Annotated[
        bool, typer.Option("--step", help="After asking, step each input back and forth.")
    ] = False,
) -> None:
    """Show what the plant sends and what is made of it. Only --step moves anything."""
    from prli_controller.probe.session import run_probe

    seconds = None if duration is None else parse_duration(duration)
    raise typer.Exit(0 if run_probe(config, seconds, step) else 1)
