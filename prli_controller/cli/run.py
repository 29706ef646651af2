"""`prli run` and `prli safe`."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[Path, typer.Argument(help="The plant's TOML file.", show_default=False)]


def run(
    config: ConfigFile,
    duration: Annotated[
        str | None, typer.Option(metavar="SECONDS", help="Stop after this long: 90, or 8h.")
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Set the stored state and history aside first.")
    ] = False,
    until_settled: Annotated[
        bool,
        typer.Option("--until-settled", help="Exit with 0 once settled; 1 on a trip or time-out."),
    ] = False,
    test_folder: Annotated[Path | None, typer.Option(hidden=True)] = None,  # for testing.Daemon
) -> None:
    """Run the controller until it is stopped."""
    from prli_controller.daemon.early_stop import UntilSettled, stop_when_input_ends
    from prli_controller.daemon.startup import run_daemon
    from prli_controller.errors import ServiceError
    from prli_controller.web.routes import serving

    seconds = None if duration is None else parse_duration(duration)
    if test_folder:
        stop_when_input_ends()
    watch = UntilSettled(serving) if until_settled else None
    stopped_well = run_daemon(config, seconds, fresh, watch or serving, test_folder)
    if watch and watch.failure:
        raise ServiceError(watch.failure)
    raise typer.Exit(0 if stopped_well else 1)


def safe(config: ConfigFile) -> None:
    """Bring the inputs to their safe values and exit, as after a crash."""
    from prli_controller.daemon.startup import send_safe

    raise typer.Exit(0 if send_safe(config) else 1)


def parse_duration(text: str) -> float:
    from prli_controller.config.fields import seconds

    try:
        value = seconds(text if text.rstrip()[-1:].isalpha() else f"{text}s")
    except ValueError:
        value = 0.0
    if value <= 0:
        raise typer.BadParameter(
            "give seconds above zero, or a time such as 8h", param_hint="--duration"
        )
    return value
