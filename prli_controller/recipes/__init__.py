"""Commented configs for common devices. The first line of each says what it is for."""

from importlib import resources


def recipes() -> dict[str, str]:
    """Each recipe's text, by name."""
    files = sorted(resources.files(__name__).iterdir(), key=lambda file: file.name)
    return {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in files
        if file.name.endswith(".toml")
    }


def driver_of(recipe: str) -> str | None:
    """The text of the Python driver that goes with a recipe, if one does."""
    file = resources.files(__name__) / f"{recipe}_driver.py"
    return file.read_text(encoding="utf-8") if file.is_file() else None
