"""The folders under 1.0.0/ were written by that release's daemon. Never write them again."""

import csv
import io
import shutil
import tomllib

import numpy as np
import pytest

from tests.release.recording import RELEASED, recorded_and_repeated, records, stored_state
from tests.support.daemon import Daemon, prli

INPUTS = ("u1", "u2", "u3")


def exported(folder):
    result = prli("export", folder)
    assert (result.returncode, result.stderr) == (0, "")
    return list(csv.DictReader(io.StringIO(result.stdout)))


def set_points(rows):
    return [[float(row[name]) for name in INPUTS] for row in rows]


@pytest.mark.parametrize("mode", ["seeking", "paused", "tripped"])
def test_a_released_folder_reports_resumes_and_exports_whole(mode, tmp_path):
    released = RELEASED / mode
    state = stored_state(released)
    sent = [record[3] for record in records(released) if record[0] == "ask"]
    daemon = Daemon(tmp_path, tomllib.loads((released / "plant.toml").read_text()))
    shutil.copytree(released, daemon.data)

    assert prli("report", daemon.data, "-o", tmp_path / "report.html").returncode == 0
    assert all(name in (tmp_path / "report.html").read_text("utf-8") for name in INPUTS)

    with daemon:
        daemon.wait_mode(mode)
        status = daemon.wait_ticks(3)
        assert daemon.stop() == 0
    assert status["mode"] == mode
    assert status["jumps"] >= state["jumps"]

    rows = exported(daemon.data)
    old, new = rows[: len(sent)], rows[len(sent) :]
    assert set_points(old) == sent
    assert old[-1]["mode"] == mode
    assert int(new[0]["seq"]) > state["seq"]
    assert [float(new[0][f"estimate.{name}"]) for name in INPUTS] == state["estimate"]
    if mode == "tripped":
        assert status["reason"] == state["reason"]
        assert not np.any(set_points(new))


def test_the_papers_rules_give_the_set_points_that_were_recorded():
    recorded, repeated = recorded_and_repeated(RELEASED / "paper")
    assert len(recorded) > 200
    # Another machine's sines and matrix products may differ in their last bits.
    np.testing.assert_allclose(repeated, recorded, rtol=0, atol=1e-9)


def test_replay_says_first_that_another_release_made_the_recording(tmp_path):
    daemon = Daemon(tmp_path, tomllib.loads((RELEASED / "paused" / "plant.toml").read_text()))
    shutil.copytree(RELEASED / "paused", daemon.data)
    assert prli("replay", daemon.data).stdout.startswith("release 1.0.0 made")

    with daemon:
        daemon.wait_ticks(3)
        assert daemon.stop() == 0
    upgraded = prli("replay", daemon.data)
    assert upgraded.returncode == 0
    assert upgraded.stdout.startswith("release 1.0.0 made")
    assert "could not be checked: release 1.0.0 recorded them" in upgraded.stdout
