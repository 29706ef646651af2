import json
import math
import sqlite3
import sys
from contextlib import closing

import pytest

from prli_controller.errors import ServiceError
from prli_controller.journal import writer
from prli_controller.journal.reader import History
from prli_controller.journal.replay import ReplayResult, replay_history
from prli_controller.journal.schema import FILE_NAME, pack, unpack
from prli_controller.journal.store import Store
from tests.support.daemon import quadratic
from tests.support.tools import wait_for
from tests.support.virtual_daemon import VirtualDaemon

SMALL = {"service": {"max_size": "1MB"}}
TUNINGS = {
    "auto": {},
    "heavy ball": {"optimizer": {"kind": "heavy_ball"}, "dither": {"shape": "random"}},
    "baseline": {"baseline": {"share": 0.3}},
}


def replayed(folder, *plugins):
    with History(folder) as history:
        return replay_history(history, plugins)


@pytest.mark.parametrize("tuning", TUNINGS.values(), ids=TUNINGS)
def test_commands_outages_reloads_and_restarts_replay_exactly(tmp_path, tuning):
    guarded = {"signals": [{"name": "heat", "trip_above": 90}]}
    tables = quadratic(max_rate=400, safe=-1) | guarded | tuning
    with VirtualDaemon(tmp_path, tables) as daemon:
        engine = daemon.engine
        daemon.run(200, heat=20.0)
        engine.on_reading({"cost": math.nan, "heat": math.inf}, 7)
        engine.on_link("main", False, "unplugged")
        daemon.run(20, heat=20.0)
        engine.on_link("main", True, "")
        daemon.run(20, heat=95.0)
        assert "refused" in engine.command("resume")
        daemon.run(20, heat=20.0)
        assert engine.command("reset") is None
        daemon.reload(tables | quadratic(interval=0.01, max=4.0, resolution=0.01))
        daemon.run(200, heat=20.0)
        assert engine.command("manual", {"u2": 3.0}) is None
        daemon.run(10, heat=20.0)
    with VirtualDaemon(tmp_path, tables) as daemon:
        assert daemon.engine.loop.mode == "manual"
        daemon.engine.command("resume")
        daemon.run(130, heat=20.0)
    assert replayed(tmp_path) == ReplayResult(matched=600)


@pytest.mark.parametrize("tuning", TUNINGS.values(), ids=TUNINGS)
def test_a_pruned_journal_keeps_its_size_and_replays_from_a_checkpoint(tmp_path, tuning):
    with VirtualDaemon(tmp_path, quadratic() | SMALL | tuning) as daemon:
        for _ in range(24):
            daemon.run(500)
            daemon.drain()
            assert sum(file.stat().st_size for file in tmp_path.iterdir()) < 10**6
    with History(tmp_path) as history:
        kept = [sample.seq for sample in history.samples()]
        assert history.segments()[0].begins == "checkpoint"
    assert kept == list(range(kept[0], 12_001))
    assert 1000 < len(kept) < 12_000
    assert replayed(tmp_path) == ReplayResult(matched=len(kept))


def test_a_long_disk_failure_leaves_a_counted_gap_and_both_sides_replay(tmp_path, monkeypatch):
    def full(*_, **__):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(writer, "MAX_QUEUED_BYTES", 30_000)
    with VirtualDaemon(tmp_path, quadratic()) as daemon:
        daemon.run(100)
        daemon.drain()
        with monkeypatch.context() as failing:
            failing.setattr(Store, "write", full)
            daemon.run(500)
            wait_for(lambda: daemon.writer.problem, "the failure to show")
        wait_for(lambda: daemon.writer.has_room, "the backlog to be written")
        daemon.reload(quadratic(max=4.0))
        daemon.run(100)
    dropped = daemon.engine.recorder.dropped
    assert 0 < dropped < 500
    assert replayed(tmp_path) == ReplayResult(matched=700 - dropped, gaps=1)


def test_the_first_set_point_that_differs_is_named(tmp_path):
    with VirtualDaemon(tmp_path, quadratic()) as daemon:
        daemon.run(100)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database, database:
        for row, blob in database.execute("SELECT id, records FROM chunks").fetchall():
            records = unpack(blob)
            for record in records:
                if record[0] == "ask" and record[2] in (70, 90):
                    record[3][1] = math.nextafter(record[3][1], math.inf)
            changed = pack(json.dumps(records)), row
            database.execute("UPDATE chunks SET records = ? WHERE id = ?", changed)
    with pytest.raises(ServiceError, match=r"set-point 70, .* 69 matched\n  u2: recorded"):
        replayed(tmp_path)


def test_a_recorded_plug_in_is_imported_only_when_allowed(tmp_path, monkeypatch):
    source = "from prli_controller.core.search.paper.optimizers import GradientDescent as Rule\n"
    (tmp_path / "own_rule.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with VirtualDaemon(
        tmp_path, quadratic() | {"optimizer": {"kind": "own_rule:Rule", "step": 0.2}}
    ) as f:
        f.run(150)
    del sys.modules["own_rule"]
    with pytest.raises(ServiceError, match="--allow-plugin own_rule:Rule"):
        replayed(tmp_path, "other:Rule")
    assert "own_rule" not in sys.modules
    assert replayed(tmp_path, "own_rule:Rule") == ReplayResult(matched=150)
    del sys.modules["own_rule"]
