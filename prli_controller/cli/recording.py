"""`prli export` and `prli replay`."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from prli_controller.journal.reader import History

Source = Annotated[
    Path, typer.Argument(help="A config file, a data folder or a journal.", show_default=False)
]


def export(
    source: Source,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write here, not to standard output.")
    ] = None,
    events: Annotated[bool, typer.Option("--events", help="Write events, not ticks.")] = False,
) -> None:
    """Write the recorded history as CSV."""
    from prli_controller.errors import ServiceError
    from prli_controller.journal.export import write_events, write_samples

    write = write_events if events else write_samples
    with open_history(source, output) as history:
        try:
            with (
                output.open("w", encoding="utf-8", newline="")
                if output
                else nullcontext(sys.stdout)
            ) as file:
                write(history, file)
                file.flush()
        except BrokenPipeError:
            raise  # typer ends quietly, as `| head` expects
        except OSError as error:
            raise ServiceError(f"cannot write {output or 'the CSV'}: {error.strerror}") from None


def replay(
    source: Source,
    allow_plugin: Annotated[
        list[str] | None,
        typer.Option(metavar="MODULE:CLASS", help="Let the recording import this optimizer."),
    ] = None,
) -> None:
    """Run a recording through the core, and compare every set-point."""
    from prli_controller.journal.replay import other_releases, replay_history
    from prli_controller.release import RELEASE

    with open_history(source) as history:
        if others := other_releases(history):
            print(
                f"release {' and '.join(others)} made some or all of this recording, and this is "
                f"{RELEASE}: only the release that made it is sure to give the same set-points",
                flush=True,
            )
        result = replay_history(history, allow_plugin or ())
    print(f"{result.matched} set-points reproduced exactly")
    if result.gaps:
        print(f"the recording has {result.gaps} gaps, where the disk could not be written")
    if result.skipped:
        print(f"{result.skipped} set-points could not be checked: {result.why_skipped}")


def open_history(source: Path, output: Path | None = None) -> "History":
    """Refuses an `output` that would overwrite what is read."""
    from prli_controller.config.load import service_table
    from prli_controller.errors import ServiceError
    from prli_controller.journal.folder import data_folder
    from prli_controller.journal.reader import History

    is_config = source.is_file() and source.suffix != ".sqlite"
    history = History(data_folder(service_table(source), source) if is_config else source)
    if output and output.exists() and any(map(output.samefile, (source, history.path))):
        with history:
            raise ServiceError(f"{output} is what is being read; choose another output")
    return history
