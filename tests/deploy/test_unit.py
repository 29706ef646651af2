"""The systemd unit. tests/daemon/test_systemd.py covers the watchdog's pings."""

import re
import shutil

import pytest

from tests.support.daemon import Daemon, prli, quadratic
from tests.support.deploy import DEPLOY, outcome, swapped
from tests.support.sims import Sim
from tests.support.tools import require_tool, wait_for

UNIT = (DEPLOY / "systemd/prli@.service").read_text()
PROGRAM = "/opt/prli/bin/prli"


def analyze(folder, text, *arguments):
    # systemd wants the program to exist.
    (folder / "prli@.service").write_text(swapped(text, {PROGRAM: shutil.which("true")}))
    return outcome(require_tool("systemd-analyze"), *arguments, folder / "prli@kiln.service")


def test_systemd_has_nothing_to_say_about_the_unit(tmp_path):
    verify = "verify", "--recursive-errors=no"
    assert analyze(tmp_path, UNIT, *verify) == (0, "")
    misspelt = swapped(UNIT, {"WatchdogSec": "WatchdogSecs"})
    assert "WatchdogSecs" in analyze(tmp_path, misspelt, *verify)[1]


def test_systemd_rates_the_unit_as_well_confined(tmp_path):
    rate = "security", "--offline=true", "--threshold=25"
    status, said = analyze(tmp_path, UNIT, *rate)
    assert status == 0, said
    assert analyze(tmp_path, swapped(UNIT, {"CapabilityBoundingSet=\n": ""}), *rate)[0] == 1


def test_its_commands_reload_the_daemon_and_send_safe_after_a_crash(tmp_path):
    env = {"STATE_DIRECTORY": tmp_path / "state"}

    def words(key):
        line = re.search(rf"^{key}={PROGRAM} (.*)$", UNIT, re.MULTILINE)[1]
        return swapped(line, {"/etc/prli/%i": tmp_path / "kiln"}).split()

    with Sim(tmp_path, "serial") as plant:
        tables = quadratic({"kind": "serial", "port": plant.port}, interval=0.02, safe=-3.0)
        daemon = Daemon(tmp_path, tables, env=env, name="kiln")
        daemon.data = env["STATE_DIRECTORY"]
        assert words("ExecStart") == ["run", str(daemon.config)]
        with daemon:
            daemon.wait_mode("seeking")
            daemon.write(tables | {"timing": {"interval": 0.01}})
            assert prli(*words("ExecReload"), env=env).returncode == 0
            assert daemon.status()["interval"] == pytest.approx(0.01)
        assert plant.setpoints()[-1]["inputs"] != [-3, -3, -3]
        assert prli(*words("ExecStopPost"), env=env).returncode == 0
        wait_for(lambda: plant.setpoints()[-1]["inputs"] == [-3, -3, -3], "the safe values")
