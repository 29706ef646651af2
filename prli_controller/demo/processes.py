"""The demo: `prli run` and `prli-sim` as two processes, watched through the HTTP API."""

import contextlib
import json
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live

from plant_sims import create_plant
from prli_controller.config.load import read_tables
from prli_controller.demo import display
from prli_controller.demo.children import running
from prli_controller.errors import ServiceError
from prli_controller.testing import Daemon

_EXAMPLE = Path(__file__).parents[1] / "examples" / "limited-reactor.toml"
# Real seconds. The plant's clock is sped up to match the interval.
_INTERVAL, _DURATION, _LOOK_EVERY = 0.02, 24.0, 0.1

_Clock = Callable[[], float]


def run_demo() -> None:
    console = Console(highlight=False, markup=False)
    # So that the two processes are ended in good order then too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    tables = read_tables(_EXAMPLE)
    link, speed = tables["link"], tables["timing"]["interval"] / _INTERVAL
    try:
        with _started(link, speed) as (daemon, port, plant_time):
            console.print(
                f"A reactor is simulated on {port}, at {speed:,.0f} times its real speed.\n"
                "The controller sets one feed and the temperature for the most profit, with no\n"
                "model. The other feed, flow_a, keeps changing, and two impurities have limits.\n"
                f"Its page is at {daemon.url}/\n"
            )
            looks = _watch(daemon, plant_time, console)
    except (RuntimeError, TimeoutError) as error:
        raise ServiceError(str(error)) from None
    console.print(display.summary(looks, create_plant(link["plant"], **link["options"])))


@contextlib.contextmanager
def _started(link: dict[str, Any], speed: float) -> Iterator[tuple[Daemon, str, _Clock]]:
    """The example's plant moves to a process of its own. Gives its port and its clock."""
    serve = [sys.executable, "-m", "plant_sims", "serial", link["plant"], f"--time-scale={speed}"]
    serve += [f"-o{name}={value}" for name, value in link["options"].items()]
    serve += [f"--{name}={value}" for name, value in link["impairments"].items()]
    with tempfile.TemporaryDirectory(prefix="prli-demo-") as name:
        config, log = Path(name) / _EXAMPLE.name, Path(name) / "log"
        with running(*serve, log=log) as simulator:
            assert simulator.stdout is not None
            plant, began = json.loads(simulator.stdout.readline() or "null"), time.monotonic()
            if plant is None:
                said = log.read_text(errors="replace")
                raise ServiceError(f"the simulator did not start:\n{said}")
            config.write_text(
                _EXAMPLE.read_text(encoding="utf-8").partition("[timing]")[0]
                + f"[timing]\ninterval = {_INTERVAL}\n"
                + f'[link]\nkind = "serial"\nport = {json.dumps(plant["port"])}\n',
                encoding="utf-8",
            )
            with Daemon(config) as daemon:
                yield daemon, plant["port"], lambda: speed * (time.monotonic() - began)


def _watch(daemon: Daemon, plant_time: _Clock, console: Console) -> list[display.Look]:
    status = daemon.wait_until(lambda status: status["cost"] is not None)
    began, looks, lines = time.monotonic(), [], 0
    with Live(console=console, auto_refresh=False, transient=True) as live:
        while (elapsed := time.monotonic() - began) < _DURATION:
            looks.append(display.Look(plant_time(), status))
            if console.is_interactive:
                live.update(display.picture(looks, elapsed, console), refresh=True)
            elif elapsed >= lines:
                console.print(display.progress(status, elapsed), soft_wrap=True)
                lines = int(elapsed) + 1
            time.sleep(_LOOK_EVERY)
            status = daemon.status()
    return looks
