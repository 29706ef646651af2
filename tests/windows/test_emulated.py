import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.broker import Broker
from tests.support.daemon import Daemon, prli, quadratic, write_config

SIMULATOR = [sys.executable, "-m", "plant_sims"]


@pytest.fixture
def windows():
    """The environment of a process that finds Windows' gaps."""
    paths = [Path(__file__).with_name("emulation"), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}


def test_the_emulation_has_the_gaps(windows):
    for code in ("import tty", "import asyncio; asyncio.new_event_loop().add_reader(0, print)"):
        assert subprocess.run([sys.executable, "-c", code], env=windows, check=False).returncode


def test_mqtt_between_the_simulator_and_probe_and_run(tmp_path, windows):
    with Broker(tmp_path) as broker:
        serve = [*SIMULATOR, "mqtt", "quadratic", "--port", str(broker.port), "--rate", "200"]
        with subprocess.Popen(serve, env=windows, stdout=subprocess.PIPE) as simulator:
            try:
                best = json.loads(simulator.stdout.readline())["optimum"]["inputs"]
                link = {"kind": "mqtt", "host": broker.host, "port": broker.port}
                tables = quadratic(link | {"prefix": "prli/quadratic"}, interval=0.01, safe=0.0)
                config = write_config(tmp_path / "probed.toml", tables)
                probed = prli("probe", config, "--duration", "0.3", env=windows)
                assert probed.returncode == 0, probed
                with Daemon(tmp_path, tables, env=windows) as daemon:
                    daemon.wait_near(best, within=1)
                    assert daemon.stop() == 0
            finally:
                simulator.terminate()
    assert simulator.returncode == 0


def test_the_demo_falls_back_on_a_socket(windows):
    brief = "from prli_controller.demo import processes as p; p._DURATION = 2"
    command = [sys.executable, "-c", f"{brief}; p.run_demo()"]
    demo = subprocess.run(command, env=windows, capture_output=True, text=True, check=False)
    assert demo.returncode == 0, demo.stderr
    assert "socket://127.0.0.1:" in demo.stdout
    assert "best allowed" in demo.stdout


def test_a_pty_is_refused_in_words(windows):
    command = [*SIMULATOR, "modbus", "quadratic", "--rtu"]
    refusal = subprocess.run(command, env=windows, capture_output=True, text=True, check=False)
    assert refusal.returncode == 2
    assert refusal.stderr == "prli-sim: this system has no ptys; serve over TCP, with --listen\n"
