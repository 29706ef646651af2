"""Jumps that are worked out away from the ticks: in virtual time, and in the real daemon."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from prli_controller.journal.reader import History
from prli_controller.journal.replay import ReplayResult, replay_history
from prli_controller.journal.schema import FILE_NAME
from tests.support.daemon import Daemon, prli, quadratic
from tests.support.tools import wait_for
from tests.support.virtual_daemon import VirtualDaemon

TUNINGS = {"auto": {}, "heavy ball": {"optimizer": {"kind": "heavy_ball"}}}
both_rules = pytest.mark.parametrize("tuning", TUNINGS.values(), ids=TUNINGS)

GATED_RULE = """
import pathlib, time
from prli_controller.core.search.paper.optimizers import GradientDescent

class Rule(GradientDescent):
    def update(self, state, gradient, project):
        here = pathlib.Path(__file__).parent
        (here / "begun").touch()
        while not (here / "go").exists():
            time.sleep(0.01)
        return super().update(state, gradient, project)
"""


def run_to_a_jump(daemon):
    ticks = 0
    while daemon.engine.loop.jump_out is None:
        daemon.run(1)
        ticks += 1
    return ticks


def replayed(folder):
    with History(folder) as history:
        return replay_history(history)


@both_rules
def test_reloads_with_a_jump_out_replay_exactly_and_from_their_checkpoints(tmp_path, tuning):
    tables = quadratic() | tuning
    with VirtualDaemon(tmp_path, tables, jump_ticks=6) as daemon:
        daemon.run(150)
        before = 150 + run_to_a_jump(daemon)
        jump = daemon.engine.loop.jump_out
        daemon.reload(tables | {"timing": {"interval": 0.005, "trip_after": 50.0}})
        assert daemon.engine.loop.jump_out is jump
        daemon.run(150)
        after = 150 + run_to_a_jump(daemon)
        jumps = daemon.engine.loop.jumps
        daemon.reload(quadratic(max=4.0) | tuning)
        assert daemon.engine.loop.jump_out is None
        daemon.run(4)
        assert daemon.engine.loop.jumps == jumps
        daemon.run(96)
    assert replayed(tmp_path) == ReplayResult(matched=before + after + 100)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database, database:
        database.execute("DELETE FROM chunks WHERE segment = 1")
        database.execute("DELETE FROM segments WHERE id = 1")
    assert replayed(tmp_path) == ReplayResult(matched=after + 100)


@pytest.mark.parametrize("work", [lambda: 1 / 0, lambda: sys.exit("by zero")])
def test_a_jump_that_fails_trips_and_the_trip_replays(tmp_path, work):
    with VirtualDaemon(tmp_path, quadratic(safe=-1.0), jump_ticks=3) as daemon:
        ticks = run_to_a_jump(daemon)
        daemon.jumps.out[0][-1] = work
        daemon.run(5)
        assert daemon.wires[0].sent[-1] == [-1.0] * 3
        assert "the algorithm failed with" in daemon.engine.loop.reason
        assert "by zero" in daemon.engine.loop.reason
    assert replayed(tmp_path) == ReplayResult(matched=ticks + 5)


def test_the_failure_of_a_jump_that_a_pause_overtook_is_told(tmp_path):
    with VirtualDaemon(tmp_path, quadratic(), jump_ticks=3) as daemon:
        run_to_a_jump(daemon)
        daemon.jumps.out[0][-1] = lambda: 1 / 0
        daemon.engine.command("pause")
        daemon.run(5)
        event = daemon.engine.event_log.recent[-1]
        assert (daemon.engine.loop.mode, event.kind) == ("paused", "jump_failed")
        assert "ZeroDivisionError" in event.detail


def test_a_jump_that_hangs_trips_but_a_stall_of_the_whole_daemon_does_not(tmp_path):
    with VirtualDaemon(tmp_path, quadratic(interval=0.02), jump_ticks=10**9) as daemon:
        run_to_a_jump(daemon)
        daemon.now += 100
        daemon.engine.keep_house()
        assert daemon.engine.loop.mode == "seeking"
        daemon.run(2900)
        assert daemon.engine.loop.mode == "seeking"
        daemon.run(250)
        assert daemon.engine.loop.reason.startswith("the algorithm has not ended a jump in 60 s")


def test_the_real_daemon_ticks_and_obeys_while_a_plug_in_thinks(tmp_path):
    (tmp_path / "gated.py").write_text(GATED_RULE)
    tables = quadratic() | {"optimizer": {"kind": "gated:Rule", "step": 0.2}}
    tables["timing"]["stale_after"] = 30.0
    env = {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    with Daemon(tmp_path, tables, env=env) as daemon:
        wait_for((tmp_path / "begun").exists, "the first jump")
        assert daemon.wait_ticks(50)["jumps"] == 0
        daemon.command("pause")
        (tmp_path / "go").touch()
        assert daemon.wait_ticks(50)["jumps"] == 0
        daemon.command("resume")
        daemon.wait(lambda status: status["jumps"] >= 2, "two jumps")
        (tmp_path / "go").unlink()
        (tmp_path / "begun").unlink()
        wait_for((tmp_path / "begun").exists, "another jump")
        assert daemon.stop() == 0
    (tmp_path / "go").touch()
    replay = prli("replay", daemon.config, "--allow-plugin", "gated:Rule", env=env)
    assert replay.returncode == 0, replay.stderr


def test_the_command_limits_the_threads_of_numpy_before_it_loads():
    program = "import sys, prli_controller.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
