"""The last thing that a daemon does: bring the plant to `safe`, and see that it got there."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from prli_controller.config.build import build_loop
from prli_controller.daemon.engine import Engine
from prli_controller.links.base import Link

PATIENCE = 5.0
"""Seconds to wait for a link to come back, and again for it to flush."""
_LONGEST_STEP = 0.5


async def wait_until(condition: Callable[[], object], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        await asyncio.sleep(0.005)
    return True


async def shut_down(engine: Engine, on_progress: Callable[[], None]) -> bool:
    """False if some input has a `safe` value that could not be delivered. Stop the ticks first."""
    with_safe = {entry.name for entry in engine.config.inputs if entry.safe is not None}
    if not await wait_until(lambda: not engine.unknown, PATIENCE if with_safe else 0):
        lost = dict.fromkeys(engine.writing, "the inputs were never read back, so nothing was sent")
    else:
        short = await _ramp(engine, with_safe, on_progress)
        results = await asyncio.gather(*(_confirm(engine, link, short) for link in engine.writing))
        lost = {link: why for link, why in zip(engine.writing, results, strict=True) if why}

    unsafe = {link: why for link, why in lost.items() if with_safe & set(link.inputs)}
    for link, why in unsafe.items():
        names = ", ".join(name for name in link.inputs if name in with_safe)
        engine.event_log.event(
            "not_safe",
            f"the safe values of {names} were NOT delivered over link {link.name}: {why}. "
            "Check the plant; `prli safe` tries again.",
        )
    if not lost:
        where = zip(engine.config.input_names, engine.loop.sent, strict=True)
        values = " ".join(f"{name}={value:g}" for name, value in where)
        engine.event_log.event("stopped", f"{'safe at' if with_safe else 'left at'} {values}")
    elif not unsafe:
        engine.event_log.event("stopped", "a link was down; its inputs have no safe value to send")
    return not unsafe


async def _ramp(engine: Engine, with_safe: set[str], on_progress: Callable[[], None]) -> set[str]:
    """Tick until the limiter rests at `safe`. Returns the inputs that did not get there."""
    names, step = engine.config.input_names, min(engine.config.timing.interval, _LONGEST_STEP)
    slowest = max(each.between_changes for each in engine.loop.limiter.limits)
    _head_for_safety(engine)
    moved_at, before = time.monotonic(), None
    while True:
        ticked = engine.tick()
        on_progress()
        loop, now = engine.loop, time.monotonic()
        sent, goal = loop.sent.tolist(), loop.limiter.nearest(loop.held)
        if sent != before:
            moved_at, before = now, sent
        moving = {n for n, at, to in zip(names, sent, goal, strict=True) if at != to or not ticked}
        short = moving | set(engine.cut_off)
        if moving - set(engine.cut_off):
            patience = slowest + PATIENCE
        else:
            patience = PATIENCE if short & with_safe else 0.0
        if now - moved_at >= patience:
            return short
        if not ticked:
            _head_for_safety(engine, with_new_core=True)
        await asyncio.sleep(step)


def _head_for_safety(engine: Engine, with_new_core: bool = False) -> None:
    # If this fails too, the ramp stops short and says so.
    with contextlib.suppress(Exception):
        if with_new_core:
            engine.switch(engine.config, build_loop(engine.config))
        engine.recorder.call("stop", engine.clock())


async def _confirm(engine: Engine, link: Link, short: set[str]) -> str | None:
    """Why the last set-point cannot be taken as delivered over this link, if it cannot."""
    health = engine.health[link.name]
    try:
        if health.up:
            await asyncio.wait_for(link.flush(), PATIENCE)
    except TimeoutError:
        return f"it did not take them within {PATIENCE:g} s"
    except Exception as error:
        return f"it failed ({error})"
    if not health.up:
        return f"it is down ({health.detail})"
    return "the ramp stopped short" if short & set(link.inputs) else None
