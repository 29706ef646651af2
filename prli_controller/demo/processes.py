"""The demo: `prli run` and `prli-sim` as two processes, watched through the HTTP API."""

import contextlib
import json
import signal
import subprocess
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from prli_controller.config.load import read_tables
from prli_controller.demo.children import running
from prli_controller.errors import ServiceError
from prli_controller.web.client import Client, find_daemon

PLANT, COST_UNIT = "fibre", "mW"
_SHORTEST, _LONGEST, _START_WITHIN = 12.0, 16.0, 60.0
_SPARKS, _SPARK_WIDTH = "▁▂▃▄▅▆▇█", 60

Facts = dict[str, Any]


def run_demo() -> None:
    console = Console(highlight=False, markup=False)
    # So that the two processes are ended in good order then too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="prli-demo-") as name, contextlib.ExitStack() as stack:
        config, log = Path(name) / f"{PLANT}.toml", Path(name) / "log"
        config.write_bytes((files("prli_controller") / "examples" / config.name).read_bytes())
        noise = read_tables(config)["link"]["impairments"]["noise"]
        serve = ["plant_sims", "serial", PLANT, "--noise", str(noise)]
        simulator = stack.enter_context(running(sys.executable, "-m", *serve, log=log))
        assert simulator.stdout is not None
        plant = json.loads(simulator.stdout.readline() or "null")
        if plant is None:
            raise _failed("the simulator", log)
        _point_at(config, plant["port"])
        run = ["prli_controller", "run", config]
        daemon = stack.enter_context(running(sys.executable, "-m", *run, log=log))
        client = _await_daemon(config, daemon, log)
        console.print(
            f"Four mirror axes steer a laser into a fibre, simulated on {plant['port']}.\n"
            f"The controller knows only their limits. Its page is at {client.url}/\n"
        )
        status = _watch(client, plant, console)
    console.print(_summary(status, plant))


def _failed(what: str, log: Path) -> ServiceError:
    return ServiceError(f"{what} did not start:\n{log.read_text(errors='replace')}")


def _point_at(config: Path, port: str) -> None:
    """Swap the example's in-process plant for the one on the port."""
    tables = config.read_text(encoding="utf-8").partition("[link]")[0]
    link = f'[link]\nkind = "serial"\nport = {json.dumps(port)}\n'
    config.write_text(f'{tables}{link}[service]\ndata = "data"\n', encoding="utf-8")


def _await_daemon(config: Path, daemon: "subprocess.Popen[bytes]", log: Path) -> Client:
    deadline = time.monotonic() + _START_WITHIN
    while daemon.poll() is None and time.monotonic() < deadline:
        if (config.parent / "data" / "address").exists():
            with contextlib.suppress(ServiceError):
                return find_daemon(str(config))
        time.sleep(0.05)
    raise _failed("the daemon", log)


def _watch(client: Client, plant: Facts, console: Console) -> Facts:
    """Follow the daemon until it has settled, or time is up. Returns its last status."""
    began, costs, lines = time.monotonic(), [], 0
    with Live(console=console, auto_refresh=False, transient=True) as live:
        while True:
            status, elapsed = client.status(), time.monotonic() - began
            if status["cost"] is not None:
                costs.append(status["cost"])
                line = (
                    f"{elapsed:4.1f} s  {status['mode']:8} {status['cost']:5.2f} {COST_UNIT} "
                    f"after {status['jumps']} jumps"
                )
                if console.is_interactive:
                    live.update(_picture(line, costs, status, plant, console), refresh=True)
                elif elapsed >= lines:
                    console.print(line)
                    lines = int(elapsed) + 1
            if elapsed > (_SHORTEST if status["settled"] else _LONGEST):
                return status
            time.sleep(0.1)


def _picture(line: str, costs: list[float], status: Facts, plant: Facts, console: Console) -> Group:
    best = plant["optimum"]
    sparks = "_.-=*#" if console.options.ascii_only else _SPARKS
    shown = costs[:: -(-len(costs) // _SPARK_WIDTH)]
    levels = (min(max(cost / best["cost"], 0.0), 0.999) * len(sparks) for cost in shown)
    axes = Table.grid(padding=(0, 2))
    for entry in status["inputs"]:
        name, value = entry["name"], status["estimate"][entry["name"]]
        bar = ProgressBar(entry["max"] - entry["min"], value - entry["min"], width=30)
        axes.add_row(name, bar, f"{value:7.1f}", f"best {best['inputs'][name]:6.1f}")
    return Group(Text(line, "bold"), Text("".join(sparks[int(k)] for k in levels), "green"), axes)


def _summary(status: Facts, plant: Facts) -> Table:
    if status["gain"] is None:
        raise ServiceError(f"no reading came from the simulator: {status['reason']}")
    start, best = status["start_cost"], plant["optimum"]
    table = Table("", box=None)
    for heading in ("start", "end", "true optimum"):
        table.add_column(heading, justify="right")
    for entry in plant["inputs"]:
        values = entry["start"], status["estimate"][entry["name"]], best["inputs"][entry["name"]]
        table.add_row(entry["name"], *(f"{value:.1f}" for value in values))
    costs = start, start + status["gain"], best["cost"]
    table.add_row(f"power ({COST_UNIT})", *(f"{cost:.2f}" for cost in costs), style="bold")
    return table
