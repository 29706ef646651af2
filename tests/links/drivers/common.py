"""What the tests of all driver links share."""

import re
import tomllib
from pathlib import Path

from prli_controller.links.base import Grade
from tests.support.links import until

MANUAL = (Path(__file__).parents[3] / "docs/drivers.md").read_text(encoding="utf-8")


def example(language, holding):
    """The manual's one example that holds this text."""
    (text,) = (t for t in re.findall(f"```{language}\n(.*?)```", MANUAL, re.S) if holding in t)
    return tomllib.loads(text) if language == "toml" else text


def is_near(best, within):
    return lambda level: abs(level - best) < within


async def graded(link, grade, name="u"):
    await until(lambda: link.delivery()[name].grade is grade, f"the grade {grade}")
    return link.delivery()[name].detail


async def goes_down_and_up(rig, stop, start):
    """The loop holds while the far end is away, and seeks again once it is back."""
    await stop()
    await until(lambda: not rig.engine.health["main"].up, "the link to go down")
    await rig.is_in("holding")
    await start()
    await rig.is_in("seeking")


CONFIRMED, TAKEN, FAILED = Grade.CONFIRMED, Grade.TAKEN, Grade.FAILED
