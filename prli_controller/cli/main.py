"""Registers the commands. Each imports what it needs when it runs, so that `--help` is quick."""

import io
import os
import sys
from typing import Annotated

import typer

from prli_controller.cli import check, demo, init, operate, probe, recording, report, run, simulate
from prli_controller.release import RELEASE

app = typer.Typer(
    help="Finds and holds a physical plant's best operating point.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

app.command()(demo.demo)
app.command()(init.init)
app.command()(check.check)
app.command()(simulate.simulate)
app.command()(probe.probe)
app.command()(run.run)
app.command()(run.safe)
app.command()(operate.status)
app.command()(operate.pause)
app.command()(operate.resume)
app.command()(operate.manual)
app.command()(operate.reset)
app.command()(operate.explore)
app.command()(operate.reload)
app.command()(report.report)
app.command()(recording.export)
app.command()(recording.replay)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"prli {RELEASE}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    # The matrices are small, and idle BLAS threads spin on the cores that ticks need.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        # A console that lacks ° or μ shows an escape for it, not a traceback.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="prli")
    except Exception as error:
        from prli_controller.config.errors import ConfigError
        from prli_controller.errors import ServiceError
        from prli_controller.links.base import LinkError
        from prli_controller.logs import printable

        if isinstance(error, OSError) and error.filename:  # Even asking if a path exists can fail.
            error = ServiceError(f"{error.filename}: {error.strerror}")
        if not isinstance(error, ConfigError | LinkError | ServiceError):
            raise
        for line in str(error).split("\n"):
            print(printable(line), file=sys.stderr)
        sys.exit(1 if isinstance(error, ServiceError) else 2)
