"""`prli report`."""

from pathlib import Path
from typing import Annotated

import typer

from prli_controller.cli.recording import Source, open_history


def report(
    source: Source,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path(
        "report.html"
    ),
) -> None:
    """Write the recorded history as one HTML file that needs no network."""
    from prli_controller.errors import ServiceError
    from prli_controller.logs import printable
    from prli_controller.report.document import render_report

    with open_history(source, output) as history:
        # A data folder is called after its config's file.
        is_config = source.is_file() and not source.samefile(history.path)
        html = render_report(
            history, source.stem if is_config else history.path.resolve().parent.name
        )
    try:
        output.write_text(html, encoding="utf-8")
    except OSError as error:
        raise ServiceError(f"cannot write {output}: {error.strerror}") from None
    print(printable(f"wrote {output}"))
