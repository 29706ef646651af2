"""The reference sketch, compiled for an Uno and run under simavr."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.support.deploy import DEPLOY, swapped
from tests.support.tools import require, require_tool, wait_for

FIRMWARE = DEPLOY / "arduino"


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    for tool in ("avr-gcc", "gcc"):
        require_tool(tool)
    for needed in (Path("/usr/share/arduino/hardware/arduino/avr"), Path("/usr/include/simavr")):
        require(needed.exists(), needed)
    folder = tmp_path_factory.mktemp("firmware")
    sketch = FIRMWARE / "prli_plant" / "prli_plant.ino"
    subprocess.run([FIRMWARE / "emulator" / "build.sh", sketch, folder], check=True)
    return folder


class Board:
    BEST = (170, 80)
    SAFE = (0, 0)

    def __init__(self, log):
        self._log = log
        wait_for(lambda: self.outputs() == self.SAFE, "safe outputs after power-on")
        self.port = log.read_text().split("\n")[0]
        self.config = log.with_name("plant.toml")
        # The simulated board has no bootloader to wait for.
        here = {"/dev/ttyACM0": self.port, "wait_after_open = 2": "wait_after_open = 0"}
        self.config.write_text(swapped((FIRMWARE / "prli_plant.toml").read_text(), here))

    def changes(self):
        """Rows of the board's own time and both PWM counts."""
        lines = self._log.read_text().split("\n")[1:-1]
        return np.array([line.split() for line in lines], dtype=float).reshape(-1, 3)

    def outputs(self):
        return tuple(self.changes()[-1:, 1:].ravel())

    def has_shown(self, *outputs):
        return (self.changes()[:, 1:] == outputs).all(axis=1).any()


@pytest.fixture
def board(build, tmp_path):
    log = tmp_path / "board.log"
    command = [build / "board", build / "sketch.elf", *map(str, Board.BEST)]
    with log.open("w") as output, subprocess.Popen(command, stdout=output) as process:
        try:
            yield Board(log)
        finally:
            process.kill()
