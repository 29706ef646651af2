import json
import math
import os
import subprocess
import sys

import pytest
import serial

from plant_sims.cli import main
from tests.support.sims import Sim
from tests.support.tools import wait_for

JUNK_COMMANDS = [
    b"hello",
    b"SET",
    b"SET 1 2",
    b"SET 1 nan 0 0",
    b"\xff\x00",
    b"SET 1 0 0 " + b"0" * 40_000,
]


def connect(sim):
    return serial.serial_for_url(sim.port, timeout=30)


@pytest.mark.parametrize("place", [(), ("--listen", 0)], ids=["pty", "socket"])
def test_it_answers_set_points_through_junk_and_a_change_of_client(tmp_path, place):
    with Sim(tmp_path, "serial", "quadratic", "--answer", "--seq", *place) as sim:
        assert sim.optimum == {"u1": 1, "u2": -1, "u3": 5}
        for seq in (1, 2):
            with connect(sim) as port:
                port.write(b"\n".join([*JUNK_COMMANDS, b"SET %d 1 -" % seq]))
                port.write(b"1 5\r\n")
                assert port.readline() == b"cost:-20.0 distance:0.0 seq:%d\r\n" % seq
        assert [(s["seq"], s["inputs"]) for s in sim.setpoints()] == [
            (n, [1, -1, 5]) for n in (1, 2)
        ]
        assert len(sim.refused()) == 2 * len(JUNK_COMMANDS)
        assert sim.stop() == 0


def test_weather_and_mechanics_reach_a_served_plant(tmp_path):
    flags = ("--answer", "--play", "2,0,0", "--night", 1e6)
    with Sim(tmp_path, "serial", "quadratic", *flags) as sim, connect(sim) as port:
        port.write(b"SET 1 1 -1 5\n")
        cost, distance = (float(pair.split(b":")[1]) for pair in port.readline().split())
        assert (cost, distance) == (0, 1)


def test_a_slow_plant_streams_on_its_own_scaled_clock_with_junk(tmp_path):
    flags = ("--time-scale", 50_000, "--rate", 500, "--format", "number", "--junk", 0.3)
    with Sim(tmp_path, "serial", "reactor", *flags) as sim, connect(sim) as port:
        assert sim.ready["interval"] == 180 / 50_000
        port.write(b"SET 1 4.7875 89.703\n")
        wait_for(sim.setpoints, "the set-point")
        port.reset_input_buffer()
        costs = []
        for _ in range(100):
            try:
                costs.append(float(port.readline()))
            except ValueError:
                costs.append(math.nan)
        good = [cost for cost in costs if abs(cost) < 1e30]
        assert 50 < len(good) < 90
        assert good[-1] == pytest.approx(927.75, abs=0.1)


def test_it_goes_silent_comes_back_and_keeps_its_path_over_a_restart(tmp_path):
    with Sim(tmp_path, "serial", "quadratic", "--rate", 200, "--format", "json") as sim:
        with connect(sim) as port:
            sim.silence()
            port.timeout = 0.2
            wait_for(lambda: not port.read(100_000), "silence")
            port.write(b"SET 1 1 -1 5\n")
            wait_for(sim.setpoints, "the set-point")
            assert port.in_waiting == 0
            sim.speak()
            port.timeout = 30
            assert json.loads(port.readline())["cost"] == -20
        path = sim.port
        sim.stop()
        assert not os.path.lexists(path)
        sim.start()
        with serial.Serial(path, timeout=30) as port:
            port.readline()
            assert json.loads(port.readline())["cost"] == 11.5


def test_a_plant_that_fails_while_served_ends_with_a_message(tmp_path):
    (tmp_path / "frail.py").write_text("def cost(u, t):\n    return 1 / int(t < 0.01)")
    command = [sys.executable, "-m", "plant_sims", "serial", "frail.py:cost", "-o", "inputs=1"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2
    assert result.stderr == "prli-sim: the plant failed: ZeroDivisionError: division by zero\n"


def test_list_shows_limits_and_optima(capsys):
    main(["list"])
    assert "temperature: 70 to 100 °C, start 78, best 89.703" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("serial nothing", "there is no plant 'nothing'"),
        ("serial solar --loss 2", "loss must be from 0 to 1"),
        ("serial solar --rate 0", "'0' is not a number from"),
        ("serial solar --listen 99999", "not a port"),
        ("serial solar --seq --format number", "cannot carry --seq"),
        ("serial solar -o variation=lots", "variation must be a finite number"),
        ("serial solar --path precious", "precious exists"),
        ("modbus solar --path tty", "add --rtu"),
    ],
)
def test_bad_arguments_are_explained(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "precious").write_text("data")
    with pytest.raises(SystemExit, match="2"):
        main(arguments.split())
    assert message in capsys.readouterr().err
    assert (tmp_path / "precious").read_text() == "data"
