"""The event loop that links need."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

Result = TypeVar("Result")


def run_with_links(main: Coroutine[Any, Any, Result]) -> Result:
    """As `asyncio.run`. MQTT needs `add_reader`, which Windows' default loop lacks."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(main)
