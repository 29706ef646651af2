"""`prli init`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from prli_controller.recipes import recipes


def init(
    recipe: Annotated[str | None, typer.Argument(help="Leave it out for a list.")] = None,
    file: Annotated[
        Path | None, typer.Argument(help="RECIPE.toml by default; - for standard output.")
    ] = None,
) -> None:
    """Write a commented config from a recipe for a common device."""
    known = recipes()
    if recipe is None:
        print("Choose one, as in `prli init arduino`:")
        for name, text in known.items():
            print(f"  {name:12} {text.splitlines()[0].removeprefix('# ')}")
        return
    if (name := recipe.lower()) not in known:
        raise typer.BadParameter(f"choose from {', '.join(known)}", param_hint="RECIPE")
    if file == Path("-"):
        sys.stdout.buffer.write(known[name].encode())
        return
    file = file or Path(f"{name}.toml")
    try:
        with file.open("x", encoding="utf-8") as new:
            new.write(known[name])
    except OSError as error:
        exists = isinstance(error, FileExistsError)
        reason = "it exists, and is left as it is; give another name" if exists else error.strerror
        print(f"cannot write {file}: {reason}", file=sys.stderr)
        raise typer.Exit(2) from None
    path = shlex.quote(str(file))
    print(f"Wrote {path}. Put in your addresses, limits and cost, and then:")
    for command, purpose in (
        (f"prli check {path}", "finds mistakes in the file"),
        (f"prli probe {path}", "shows what the device sends, and moves nothing"),
        (f"prli probe {path} --step", "tries a small step on each input"),
        (f"prli run {path}", "optimizes"),
    ):
        print(f"  {command:{len(path) + 20}}# {purpose}")
