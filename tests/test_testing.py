"""What a user's bench test relies on."""

import os
import subprocess
import sys

import psutil
import pytest

from prli_controller import ConfigError, Controller
from prli_controller.testing import Daemon
from tests.support.daemon import prli, quadratic, write_config
from tests.support.sims import Sim
from tests.support.tools import wait_for

TRIPS = quadratic() | {"signals": [{"name": "distance", "trip_above": 0.001}]}


def test_it_settles_obeys_and_resumes_on_its_own_port_and_folder(tmp_path):
    (tmp_path / "token").write_text("0123456789abcdef")
    service = {"listen": "127.0.0.1:1", "data": "kept", "token_file": "token"}
    config = write_config(tmp_path / "plant.toml", quadratic() | {"service": service})
    with Daemon(config) as daemon:
        estimate = daemon.wait_until_settled()["estimate"]
        assert list(estimate.values()) == pytest.approx([1, -1, 5], abs=0.3)
        assert daemon.command("reload")["mode"] == "seeking"
        assert daemon.command("manual", {"u1": 2})["estimate"]["u1"] == 2
        with pytest.raises(ValueError, match="not a number from -10 to 10"):
            daemon.command("manual", {"u1": 20})
        with pytest.raises(TimeoutError, match=r"(?s)did not settle within 0.1 s.*manual"):
            daemon.wait_until_settled(timeout=0.1)
        daemon.kill()
        with pytest.raises(RuntimeError, match="the daemon exited"):
            daemon.status()
        daemon.start()
        assert daemon.status()["mode"] == "manual"
        assert not daemon.url.endswith(":1")
    assert "stopped" in daemon.log
    assert not daemon.data.exists()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plant.toml", "token"]


def test_a_trip_and_a_bad_config_fail_the_test_with_the_cause(tmp_path):
    config = write_config(tmp_path / "plant.toml", TRIPS)
    with Daemon(config) as daemon, pytest.raises(RuntimeError, match=r"tripped.*distance"):
        daemon.wait_until_settled()
    write_config(config, quadratic(start=11.0))
    with pytest.raises(ConfigError, match=r"inputs\[0\].start"), Daemon(config):
        pass
    with pytest.raises(RuntimeError, match="with Daemon"):
        Daemon(config).status()


def test_the_plant_goes_to_safe_when_the_test_itself_is_killed(tmp_path):
    script = (
        "import sys, time; from prli_controller.testing import Daemon\n"
        "with Daemon(sys.argv[1]): time.sleep(120)"
    )
    with Sim(tmp_path, "serial") as sim:
        link = {"kind": "serial", "port": sim.port}
        config = write_config(tmp_path / "plant.toml", quadratic(link, safe=-7.0))
        command = [sys.executable, "-c", script, config]
        with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path)}) as test:
            try:
                wait_for(sim.setpoints, "a set-point")
                (daemon,) = psutil.Process(test.pid).children()
            finally:
                test.kill()
        wait_for(lambda: sim.setpoints()[-1]["inputs"] == [-7, -7, -7], "safe values")
        wait_for(lambda: not list(tmp_path.glob("*/data/address")), f"{daemon} to end")


@pytest.mark.parametrize(
    ("tables", "duration", "code", "said"),
    [
        (quadratic(), "100", 0, "the loop has settled"),
        (TRIPS, "100", 1, "not settled: the loop was tripped"),
        (quadratic(interval=0.1), "0.2", 1, "not settled"),
    ],
    ids=["settles", "trips", "runs out"],
)
def test_until_settled_exits_by_the_outcome(tmp_path, tables, duration, code, said):
    config = write_config(tmp_path / "plant.toml", tables | {"service": {"listen": "127.0.0.1:0"}})
    result = prli("run", config, "--until-settled", "--duration", duration)
    assert (result.returncode, said in result.stderr) == (code, True), result.stderr


def test_a_controller_from_a_file_is_the_one_from_its_tables(tmp_path):
    config = write_config(tmp_path / "plant.toml", quadratic(start=2.0))
    assert Controller.from_file(str(config)).ask(0).tolist() == [2, 2, 2]
    with pytest.raises(ConfigError, match=r"absent.toml: cannot be read"):
        Controller.from_file(tmp_path / "absent.toml")
