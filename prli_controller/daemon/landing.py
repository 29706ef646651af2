"""The last thing that a daemon does: bring the plant to `safe`, and see that it got there."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from prli_controller.config.build import build_loop
from prli_controller.daemon.pilot import Pilot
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


async def land(pilot: Pilot, on_progress: Callable[[], None]) -> bool:
    """False if some input has a `safe` value that could not be delivered. Stop the ticks first."""
    with_safe = {entry.name for entry in pilot.config.inputs if entry.safe is not None}
    patience = PATIENCE if with_safe else 0.0
    everyone = list(pilot.writing)
    if not await wait_until(lambda: not pilot.unknown, patience):
        lost = dict.fromkeys(everyone, "the inputs were never read back, so nothing was sent")
    else:
        lost = await _ramp(pilot, patience, on_progress)
        reached = [link for link in everyone if link not in lost]
        results = await asyncio.gather(*(_flush(pilot, link) for link in reached))
        lost |= {link: why for link, why in zip(reached, results, strict=True) if why}

    unsafe = {link: why for link, why in lost.items() if with_safe & set(link.inputs)}
    for link, why in unsafe.items():
        names = ", ".join(name for name in link.inputs if name in with_safe)
        pilot.diary.event(
            "not_safe",
            f"the safe values of {names} were NOT delivered over link {link.name}: {why}. "
            "Check the plant; `prli safe` tries again.",
        )
    if not lost:
        where = zip(pilot.config.input_names, pilot.loop.sent, strict=True)
        values = " ".join(f"{name}={value:g}" for name, value in where)
        pilot.diary.event("stopped", f"{'safe at' if with_safe else 'left at'} {values}")
    elif not unsafe:
        pilot.diary.event("stopped", "a link was down; its inputs have no safe value to send")
    return not unsafe


async def _ramp(pilot: Pilot, patience: float, on_progress: Callable[[], None]) -> dict[Link, str]:
    """Tick until the limiter rests at `safe`. Returns the links left behind, and why."""
    lost: dict[Link, str] = {}
    stranded: dict[str, float] = {}
    step = min(pilot.config.timing.interval, _LONGEST_STEP)
    slowest = max(
        max(each.min_interval, each.resolution / each.max_rate)
        for each in pilot.loop.limiter.limits
    )
    _head_for_safety(pilot)
    moved_at = time.monotonic()
    while pilot.writing:
        before = pilot.loop.sent.tolist()
        if not pilot.tick():
            _head_for_safety(pilot, with_new_core=True)
        elif pilot.connected and pilot.loop.at_rest:
            break
        on_progress()
        now = time.monotonic()
        if pilot.loop.sent.tolist() != before:
            moved_at = now
        elif not pilot.connected and now - moved_at >= patience:
            # The other links' inputs should not have to stay where they are.
            positions = dict(zip(pilot.config.input_names, before, strict=True))
            for link in [link for link in pilot.writing if not pilot.health[link.name].up]:
                lost[link] = f"it is down ({pilot.health[link.name].detail})"
                stranded |= {name: positions[name] for name in link.inputs}
                pilot.writing.remove(link)
            pilot.check_connection()
            moved_at = now
        elif now - moved_at > slowest + 2 * PATIENCE:
            lost |= dict.fromkeys(pilot.writing, "the ramp stopped short")
            break
        await asyncio.sleep(step)
    if stranded and pilot.writing:
        pilot.recorder.call("adopt", pilot.clock(), stranded)  # the next start ramps from there
    return lost


def _head_for_safety(pilot: Pilot, with_new_core: bool = False) -> None:
    # If this fails too, the ramp stops short and says so.
    with contextlib.suppress(Exception):
        if with_new_core:
            pilot.switch(pilot.config, build_loop(pilot.config))
        pilot.recorder.call("stop", pilot.clock())


async def _flush(pilot: Pilot, link: Link) -> str | None:
    try:
        await asyncio.wait_for(link.flush(), PATIENCE)
    except TimeoutError:
        return f"it did not take them within {PATIENCE:g} s"
    except Exception as error:
        return f"it failed ({error})"
    health = pilot.health[link.name]
    return None if health.up else f"it went down ({health.detail})"
