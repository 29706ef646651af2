"""A simulation on its own clock, behaving as a device does whatever the link."""

import asyncio
import json
import math
import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, TextIO

from plant_sims.plant import PlantError, Signals
from plant_sims.simulation import Simulation

FORMS = ("pairs", "json", "number")
LONGEST_COMMAND = 16_384

# What real devices print between readings. None is a valid reading of the cost.
_JUNK = (
    b"nan",
    b"ovf",
    b"cost:inf",
    b"9.91E37",
    b"load:0x3fff0030,len:1184",
    b"rst:0x1 (POWERON_RESET),boot:0x13",
    b'{"cost": 0.',
    b"\xff\xfe\x00\x8c\x12garbled",
    b"#" * 5000,
)

Send = Callable[[bytes], None]
#: Called once by each server, with where it listens.
Announce = Callable[[dict[str, Any]], None]


@dataclass(frozen=True)
class Habits:
    #: Readings a second of real time, or None to answer each set-point.
    rate: float | None = None
    form: str = "pairs"
    seq: bool = False
    junk: float = 0.0
    time_scale: float = 1.0
    seed: int = 0


class Device:
    def __init__(self, simulation: Simulation, habits: Habits, log: TextIO | None = None) -> None:
        self.simulation = simulation
        self.habits = habits
        self.silent = False
        self._log = log
        self._seq: int | None = None
        self._random = random.Random(f"junk {habits.seed}")
        self._began = time.monotonic()
        self._failure: asyncio.Future[NoReturn] = asyncio.get_running_loop().create_future()

    def _plant_time(self) -> float:
        return (time.monotonic() - self._began) * self.habits.time_scale

    def accept(self, seq: int | None, inputs: list[float]) -> bool:
        """Apply a set-point, unless it does not suit the plant."""
        if len(inputs) != len(self.simulation.applied) or not all(map(math.isfinite, inputs)):
            return False
        self._record(seq=seq, inputs=inputs)
        self._seq = seq
        try:
            self.simulation.apply(self._plant_time(), inputs)
        except Exception as error:
            self._fail(error)
        return True

    def refuse(self, command: bytes) -> None:
        self._record(refused=command[:200].decode(errors="backslashreplace"))

    def _record(self, **record: object) -> None:
        if self._log:
            print(json.dumps({"t": time.monotonic(), **record}), file=self._log, flush=True)

    def read(self) -> Signals | None:
        try:
            return self.simulation.read(self._plant_time())
        except Exception as error:
            self._fail(error)
            return None

    def _fail(self, error: Exception) -> None:
        # Raised inside a link's callback, an error in a user's plant would only be logged.
        if not self._failure.done():
            message = f"the plant failed: {type(error).__name__}: {error}"
            self._failure.set_exception(PlantError(message))

    async def watch(self) -> NoReturn:
        """Raise PlantError when the plant's own code fails."""
        await self._failure

    def draw_junk(self) -> bytes | None:
        """What to send in place of the next message, if it is to be junk."""
        return self._random.choice(_JUNK) if self._random.random() < self.habits.junk else None

    def _report(self, send: Send) -> None:
        if not self.silent and (signals := self.read()) is not None:
            send(self.draw_junk() or self._encode(signals).encode())

    def _encode(self, signals: Signals) -> str:
        if self.habits.form == "number":
            return str(signals["cost"])
        if self.habits.seq and self._seq is not None:
            signals = signals | {"seq": self._seq}
        if self.habits.form == "json":
            return json.dumps(signals)
        return " ".join(f"{name}:{value}" for name, value in signals.items())

    def answer(self, send: Send) -> None:
        """Reply to a set-point, unless readings are streamed."""
        if self.habits.rate is None:
            self._report(send)

    async def stream(self, send: Send) -> None:
        """Send readings until cancelled, unless set-points are answered."""
        if (rate := self.habits.rate) is None:
            await asyncio.Event().wait()
            return
        due = time.monotonic()
        while True:
            self._report(send)
            # After a stall, carry on from now: a device does not catch up in a burst.
            due = max(due + 1 / rate, time.monotonic())
            await asyncio.sleep(due - time.monotonic())
