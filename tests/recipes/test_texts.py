import tomllib
from pathlib import Path

import pytest

from prli_controller.config.load import parse_config
from prli_controller.recipes import recipes

MANUAL = (Path(__file__).parents[2] / "docs/recipes.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(("name", "text"), recipes().items(), ids=list(recipes()))
def test_it_has_safe_values_and_says_what_happens_if_the_daemon_dies(name, text):
    assert all(entry.safe is not None for entry in parse_config(tomllib.loads(text)).inputs)
    assert "\n# If the daemon dies, " in text
    assert f"\n| `{name}` | " in MANUAL
