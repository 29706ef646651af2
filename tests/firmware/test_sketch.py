"""The reference sketch, compiled for an Uno and run under simavr."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import serial

from tests.support.tools import free_port, require, require_tool, wait_for

FIRMWARE = Path(__file__).parents[2] / "deploy" / "arduino"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores" / "arduino"
CORE_SOURCES = (
    "main.cpp HardwareSerial.cpp HardwareSerial0.cpp Print.cpp abi.cpp "
    "hooks.c wiring.c wiring_analog.c wiring_digital.c"
)
BEST = (170, 80)
SAFE = (0, 0)
TIMEOUT = 1.0
BAD_LINES = [
    b"SET 9 50",
    b"SET 9 50 50 50",
    b"SET 9 50 nan",
    b"SET 9 inf 50",
    b"SET 9 50 1e99",
    b"SET 9 50 5x",
    b"SET 9 50 -",
    b"SET -9 50 50",
    b"SET " + b"9" * 21 + b" 50 50",
    b"SET 9 50 5\x000",
    b"SET 9 50 50" + b" " * 100 + b"SET 9 50 50",
    b"GET 9 50 50",
    b"\xff\xfe",
]


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    avr_gcc, gcc = require_tool("avr-gcc"), require_tool("gcc")
    for needed in (CORE, Path("/usr/include/simavr")):
        require(needed.exists(), needed)
    folder = tmp_path_factory.mktemp("firmware")

    def run(*command):
        subprocess.run(command, cwd=folder, check=True)

    uno = [avr_gcc, "-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os", "-ffunction-sections"]
    compiler = [*uno, "-c", "-I", CORE, "-I", ARDUINO / "variants" / "standard"]
    cpp = ["-x", "c++", "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]
    for name in CORE_SOURCES.split():
        run(*compiler, *(cpp if name.endswith(".cpp") else []), CORE / name)
    sketch = FIRMWARE / "prli_plant" / "prli_plant.ino"
    run(*compiler, *cpp, "-Wall", "-Wextra", "-Werror", "-include", "Arduino.h", sketch)
    run(*uno, "-Wl,--gc-sections", *folder.glob("*.o"), "-lm", "-o", "sketch.elf")
    run(gcc, "-O2", Path(__file__).with_name("board.c"), "-lsimavr", "-lutil", "-lm", "-o", "board")
    return folder


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Board:
    def __init__(self, log):
        self._log = log
        wait_for(lambda: self.outputs() == SAFE, "safe outputs after power-on")
        self.port = log.read_text().split("\n")[0]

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
    command = [build / "board", build / "sketch.elf", *map(str, BEST)]
    with log.open("w") as output, running(command, stdout=output):
        yield Board(log)


def test_values_are_clamped_and_rounded_and_readings_carry_seq(board):
    with serial.Serial(board.port, timeout=30) as port:

        def cost_under(seq, values):
            port.write(b"SET %d %s\r\n" % (seq, values))
            for _ in range(5):
                line = port.read_until(b" seq:%d\r\n" % seq).splitlines()[-1]
            return float(line.split()[0].removeprefix(b"cost:"))

        cost_under(1, b"1e6 201")
        cost_under(2, b"-3 99.6")
        assert cost_under(2**40, b"%d %d" % BEST) == pytest.approx(4.5, abs=0.02)
    assert board.has_shown(255, 200)
    assert board.has_shown(0, 100)


def test_bad_lines_neither_move_the_outputs_nor_put_off_the_time_out(board):
    with serial.Serial(board.port, timeout=30) as port:
        port.write(b"SET 1 120 120\n")
        wait_for(lambda: board.has_shown(120, 120), "the set-point")

        def safe_despite_junk():
            for line in BAD_LINES:
                port.write(line + b"\n")
                port.reset_input_buffer()
                port.readline()
            return board.outputs() == SAFE

        wait_for(safe_despite_junk, "the time-out")
        changes = board.changes()
        assert set(changes[:, 1:].ravel()) <= {-1, 0, 120}
        commanded = changes[changes[:, 1] == 120][0, 0]
        assert changes[-1, 0] - commanded == pytest.approx(TIMEOUT, abs=0.02)
        port.write(b"SET 2 30 40\n")
        wait_for(lambda: board.has_shown(30, 40), "control again")


def test_the_daemon_optimizes_and_killing_it_leaves_the_outputs_safe(board, tmp_path):
    text = (FIRMWARE / "prli_plant.toml").read_text().replace("/dev/ttyACM0", board.port)
    service = f'[service]\nlisten = "127.0.0.1:{free_port()}"\ndata = "{tmp_path / "data"}"\n'
    config = tmp_path / "arduino.toml"
    # The simulated board has no bootloader to wait for.
    config.write_text(text.replace("wait_after_open = 2", "wait_after_open = 0") + service)

    with running([sys.executable, "-m", "prli_controller", "run", config]) as daemon:

        def at_the_peak():
            assert daemon.poll() is None
            recent = board.changes()[-16:, 1:]
            return len(recent) == 16 and np.linalg.norm(recent.mean(axis=0) - BEST) < 6

        wait_for(at_the_peak, "the optimum", timeout=120)
        assert board.outputs() != SAFE
        daemon.kill()
    wait_for(lambda: board.outputs() == SAFE, "safe outputs")
    changes = board.changes()
    last_driven = changes[changes[:, 1:].min(axis=1) > 0][-1, 0]
    assert changes[-1, 0] - last_driven > TIMEOUT - 0.02
