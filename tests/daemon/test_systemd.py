import socket
import tempfile
from pathlib import Path

import pytest

from tests.support.daemon import Daemon, quadratic
from tests.support.tools import wait_for

HANGING_TICK = """
import pathlib, time
from prli_controller.daemon.engine import Engine

HERE, usual_tick = pathlib.Path(__file__).parent, Engine.tick

def tick(*arguments, **options):
    while (HERE / "hang").exists():
        (HERE / "hanging").touch()
        time.sleep(0.01)
    return usual_tick(*arguments, **options)

Engine.tick = tick
"""


@pytest.fixture
def systemd():
    # A socket's path may be only about a hundred bytes long.
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener,
    ):
        listener.bind(str(Path(folder) / "notify"))
        yield listener


def expect(systemd, message, timeout=60):
    systemd.settimeout(timeout)
    while systemd.recv(4096) != message:
        pass


def test_the_pings_stop_when_the_loop_hangs(tmp_path, systemd):
    (tmp_path / "sitecustomize.py").write_text(HANGING_TICK)
    env = {"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": 400_000, "PYTHONPATH": tmp_path}
    with Daemon(tmp_path, quadratic(), env=env) as daemon:
        for message in (b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"):
            expect(systemd, message)

        (tmp_path / "hang").touch()
        wait_for((tmp_path / "hanging").exists, "the loop to hang")
        with pytest.raises(BlockingIOError):
            expect(systemd, b"what was sent before the hang is thrown away", timeout=0)
        with pytest.raises(TimeoutError):
            daemon.request("GET", "/healthz", timeout=1.0)
        with pytest.raises(BlockingIOError):
            expect(systemd, b"WATCHDOG=1", timeout=0)

        (tmp_path / "hang").unlink()
        expect(systemd, b"WATCHDOG=1")
        daemon.process.terminate()
        expect(systemd, b"STOPPING=1")
        assert daemon.process.wait(60) == 0


def test_health_and_pings_end_when_ticks_do_not_finish_though_all_else_runs(tmp_path, systemd):
    (tmp_path / "sitecustomize.py").write_text(
        "from prli_controller.daemon import engine, runner\n"
        "runner._STALLED_AFTER = 0.2\n"
        "engine.Engine.tick = lambda engine, may_wait=False: False\n"
    )
    env = {"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": 200_000, "PYTHONPATH": tmp_path}
    with Daemon(tmp_path, quadratic(), env=env) as daemon:
        wait_for(lambda: daemon.request("GET", "/healthz")[0] == 503, "ill health")
        with pytest.raises(BlockingIOError):
            expect(systemd, b"what was sent before is thrown away", timeout=0)
        with pytest.raises(TimeoutError):
            expect(systemd, b"WATCHDOG=1", timeout=0.4)
