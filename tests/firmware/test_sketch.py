"""The reference sketch, compiled for an Uno and run under simavr."""

import pytest
import serial

from prli_controller.testing import Daemon
from tests.support.tools import wait_for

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


def test_values_are_clamped_and_rounded_and_readings_carry_seq(board):
    with serial.Serial(board.port, timeout=30) as port:

        def cost_under(seq, values):
            port.write(b"SET %d %s\r\n" % (seq, values))
            for _ in range(5):
                line = port.read_until(b" seq:%d\r\n" % seq).splitlines()[-1]
            return float(line.split()[0].removeprefix(b"cost:"))

        cost_under(1, b"1e6 201")
        cost_under(2, b"-3 99.6")
        assert cost_under(2**40, b"%d %d" % board.BEST) == pytest.approx(4.5, abs=0.02)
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
            return board.outputs() == board.SAFE

        wait_for(safe_despite_junk, "the time-out")
        changes = board.changes()
        assert set(changes[:, 1:].ravel()) <= {-1, 0, 120}
        commanded = changes[changes[:, 1] == 120][0, 0]
        assert changes[-1, 0] - commanded == pytest.approx(TIMEOUT, abs=0.02)
        port.write(b"SET 2 30 40\n")
        wait_for(lambda: board.has_shown(30, 40), "control again")


def test_killing_the_daemon_leaves_the_outputs_safe_after_the_time_out(board):
    with Daemon(board.config) as daemon:
        daemon.wait_until(lambda status: status["jumps"])
        assert board.outputs() != board.SAFE
        daemon.kill()
    wait_for(lambda: board.outputs() == board.SAFE, "safe outputs")
    changes = board.changes()
    last_driven = changes[changes[:, 1:].min(axis=1) > 0][-1, 0]
    assert changes[-1, 0] - last_driven > TIMEOUT - 0.02
