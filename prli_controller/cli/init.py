"""`prli init`."""

import re
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from prli_controller.recipes import driver_of, recipes

_SAMPLE_DRIVER = "python_driver.py"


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
    config, driver = known[name], driver_of(name)
    if file == Path("-"):
        if driver is not None:
            lines = [f"Save the rest as {_SAMPLE_DRIVER}, beside this file.", *driver.splitlines()]
            config += "\n" + "".join(f"# {line}".rstrip() + "\n" for line in lines)
        sys.stdout.buffer.write(config.encode())
        return
    file = file or Path(f"{name}.toml")
    texts = {file: config}
    if driver is not None:
        driver_file = file.parent / f"{re.sub(r'[^A-Za-z0-9_]', '_', file.stem)}_driver.py"
        texts = {file: config.replace(_SAMPLE_DRIVER, driver_file.name), driver_file: driver}
    _write_all(texts)
    path = shlex.quote(str(file))
    written = " and ".join(shlex.quote(str(each)) for each in texts)
    own = "addresses" if driver is None else "instrument"
    print(f"Wrote {written}. Put in your {own}, limits and cost, and then:")
    for command, purpose in (
        (f"prli check {path}", "finds mistakes in the file"),
        (f"prli probe {path}", "shows what the device sends, and moves nothing"),
        (f"prli probe {path} --step", "tries a small step on each input"),
        (f"prli run {path}", "optimizes"),
    ):
        print(f"  {command:{len(path) + 20}}# {purpose}")


def _write_all(texts: dict[Path, str]) -> None:
    """All of the files or none, and never over an existing one."""
    written: list[Path] = []
    for file, text in texts.items():
        try:
            with file.open("x", encoding="utf-8") as new:
                written.append(file)
                new.write(text)
        except OSError as error:
            for each in written:
                each.unlink()
            reason = error.strerror
            if isinstance(error, FileExistsError):
                reason = "it exists, and is left as it is; give another name"
            print(f"cannot write {file}: {reason}", file=sys.stderr)
            raise typer.Exit(2) from None
