"""A driver for prli-controller. Replace the pretend instrument with calls to your own.

Calls never overlap, and all come from one thread, so they may block. Each method but `__init__`
may also be `async`. After an exception or a time-out the driver is closed and made anew.
"""

import math
import random


class Instrument:
    def __init__(self, address: str) -> None:
        """Connect, but move nothing: `prli probe` opens the driver too."""
        self.position = 3.0

    def write(self, inputs: dict[str, float]) -> None:
        """Gets every input, within its limits, whenever one has changed."""
        self.position = inputs["position"]

    def read(self) -> dict[str, float]:
        """The signals, and the inputs that are read back. NaN or None marks one as invalid."""
        power = math.exp(-(((self.position - 6.5) / 4) ** 2)) + random.gauss(0, 0.001)
        return {"power": power, "temperature": 21 + 5 * power, "position": self.position}

    def close(self) -> None:
        """Optional. Release the connection."""
