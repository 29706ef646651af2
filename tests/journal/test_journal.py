import csv
import io
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest

from prli_controller.errors import ServiceError
from prli_controller.journal.export import write_events, write_samples
from prli_controller.journal.reader import History
from prli_controller.journal.schema import FILE_NAME
from prli_controller.journal.store import Store
from tests.support.daemon import quadratic
from tests.support.virtual_daemon import VirtualDaemon

# Written by release 1.0.0. Never make it anew: every later release has to read these bytes.
VERSION_1 = Path(__file__).with_name("version-1.sqlite")


@pytest.fixture
def journal(tmp_path):
    return Path(shutil.copy(VERSION_1, tmp_path / FILE_NAME))


def exported(folder, write=write_samples):
    with History(folder) as history:
        write(history, text := io.StringIO())
    return list(csv.DictReader(io.StringIO(text.getvalue())))


def test_a_version_1_journal_is_read_and_resumed(tmp_path, journal):
    rows = exported(journal)
    assert [row["mode"] for row in rows] == ["waiting"] + ["seeking"] * 59 + ["manual"] * 5
    assert (rows[-1]["seq"], rows[-1]["u2"], rows[-1]["estimate.u2"]) == ("65", "3.0", "3.0")
    assert exported(journal, write_events)[-1]["kind"] == "manual"
    with VirtualDaemon(tmp_path, quadratic()) as daemon:
        daemon.run(1)
        assert daemon.engine.loop.mode == "manual"
        assert daemon.wires[0].sent == [[1.0, 3.0, -2.0]]
    assert len(exported(journal)) == 66


def test_a_newer_format_is_refused_and_left_alone(tmp_path, journal):
    with closing(sqlite3.connect(journal)) as database:
        database.execute("PRAGMA user_version = 2")
    before = journal.read_bytes()
    with pytest.raises(ServiceError, match=r"format version 2.*Upgrade"):
        VirtualDaemon(tmp_path, quadratic())
    assert journal.read_bytes() == before


def flip_a_bit_of_the_state(journal):
    with closing(sqlite3.connect(journal)) as database:
        (body,) = database.execute("SELECT body FROM state").fetchone()
    journal.write_bytes(journal.read_bytes().replace(body, body[:-9] + b"?" + body[-8:]))


def replace_by_another_database(journal):
    journal.unlink()
    with closing(sqlite3.connect(journal)) as database:
        database.execute("CREATE TABLE recipes (name)")


@pytest.mark.parametrize(
    "damage",
    [
        lambda journal: journal.write_text("not a database" * 100),
        lambda journal: journal.write_bytes(journal.read_bytes()[:9000]),
        flip_a_bit_of_the_state,
        replace_by_another_database,
    ],
)
def test_a_damaged_file_is_explained_and_left_alone(tmp_path, journal, damage):
    damage(journal)
    before = journal.read_bytes()
    with pytest.raises(ServiceError, match="damaged or is not a prli journal"):
        VirtualDaemon(tmp_path, quadratic())
    assert journal.read_bytes() == before


def test_export_holds_what_was_sent_and_no_formula(tmp_path):
    tables = quadratic() | {"signals": [{"name": "heat"}]}
    tables["inputs"][0]["name"], tables["inputs"][1]["name"] = '=SUM(1,"2")', "mode"
    with VirtualDaemon(tmp_path, tables) as daemon:
        daemon.run(120, heat=21.5)
        daemon.engine.event_log.event("link_down", "@cmd\r\n=1+1")
    rows = exported(tmp_path)
    columns = ('\'=SUM(1,"2")', "input.mode", "u3")
    assert [[float(row[key]) for key in columns] for row in rows] == daemon.wires[0].sent
    assert {row["signal.heat"] for row in rows} == {"21.5", ""}
    assert sum(bool(row["cost"]) for row in rows) == daemon.engine.counters.readings
    assert exported(tmp_path, write_events)[-1]["detail"] == r"'@cmd\r\n=1+1"


def test_a_quick_look_reads_evenly_spaced_chunks(tmp_path):
    with VirtualDaemon(tmp_path, quadratic()) as daemon:
        daemon.run(1000)
    with History(tmp_path) as history:
        everything = {sample.seq: sample for sample in history.samples()}
        some = list(history.samples(chunks=4))
    assert 150 <= len(some) <= 300
    assert some[-1].seq - some[0].seq > 700
    assert all(sample == everything[sample.seq] for sample in some)


def test_a_trip_on_a_full_disk_stays_latched_until_a_later_state_is_saved(tmp_path, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as disk, VirtualDaemon(tmp_path, quadratic()) as daemon:
        daemon.run(50)
        daemon.drain()
        reserved = {file: file.stat().st_size for file in tmp_path.glob("*-spare")}
        disk.setattr(Store, "write", full)
        daemon.engine.recorder.call("trip", daemon.now, "too hot")
    assert reserved == {file: file.stat().st_size for file in tmp_path.glob("*-spare")}
    with VirtualDaemon(tmp_path, quadratic()) as daemon:
        assert "too hot" in daemon.engine.loop.reason
        daemon.engine.command("reset")
    with VirtualDaemon(tmp_path, quadratic()) as daemon:
        assert daemon.engine.loop.mode == "waiting"


def test_a_disk_that_hangs_holds_up_no_tick(tmp_path, monkeypatch):
    release, write = threading.Event(), Store.write

    def hang(*arguments):
        assert release.wait(60)
        write(*arguments)

    monkeypatch.setattr(Store, "write", hang)
    with VirtualDaemon(tmp_path, quadratic()) as daemon:
        daemon.run(300)
        assert daemon.engine.command("pause") is None
        assert daemon.writer.is_syncing
        release.set()
    assert len(exported(tmp_path)) == 300
