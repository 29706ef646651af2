"""The files under deploy/, and the programs that check them."""

import subprocess
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMPOSE = DEPLOY / "compose"


def compose_services():
    return yaml.safe_load((COMPOSE / "compose.yaml").read_text())["services"]


def swapped(text, replacements):
    """A copy that differs in just these places, each of which must be there."""
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, str(new))
    return text


def outcome(*command, **options):
    """The exit status, and all that the program printed."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    result = subprocess.run(command, text=True, timeout=120, check=False, **pipes, **options)
    return result.returncode, result.stdout
