"""Runs a recipe, as `prli init` writes it, under the daemon's own engine and runner."""

import asyncio
import contextlib
import time
import tomllib

from prli_controller.cli.init import init
from prli_controller.config.build import build_loop
from prli_controller.config.fields import seconds
from prli_controller.config.load import parse_config
from prli_controller.daemon.engine import Engine
from prli_controller.daemon.notify import Notifier
from prli_controller.daemon.runner import Runner
from prli_controller.journal.recorder import Recorder
from prli_controller.links.factory import create_links
from tests.support.links import until

_PACES = {"interval", "poll", "repeat", "min_interval", "ignore_repeats", "max_age"}
_PACES |= {"keepalive_every", "wait_after_open"}
# Limits of patience do not shrink in step, or a loaded machine would exceed them.
_SHORTEST_PATIENCE = {"timeout": 0.5, "within": 5.0, "trip_after": 20.0}


def _hurried(node, second):
    if isinstance(node, list):
        return [_hurried(item, second) for item in node]
    if not isinstance(node, dict):
        return node
    node = {key: _hurried(value, second) for key, value in node.items()}
    node |= {key: seconds(node[key]) * second for key in _PACES & node.keys()}
    node |= {key: _SHORTEST_PATIENCE[key] for key in _SHORTEST_PATIENCE.keys() & node.keys()}
    return node | {key: node[key] / second for key in {"max_rate"} & node.keys()}


class Rig:
    """`second` is how long one of the device's seconds lasts here."""

    def __init__(self, recipe, folder, interval=0.02):
        self.path = folder / "plant.toml"
        init(recipe, self.path)
        tables = tomllib.loads(self.path.read_text(encoding="utf-8"))
        self.second = interval / seconds(tables["timing"]["interval"])
        self.tables = _hurried(tables, self.second)

    @contextlib.asynccontextmanager
    async def daemon(self, ends_safe=True):
        config, began = parse_config(self.tables), time.monotonic()
        recorder = Recorder(0.0, config, build_loop(config))
        self.engine = engine = Engine(config, recorder, lambda: time.monotonic() - began)
        engine.attach(create_links(config, engine))
        with contextlib.closing(Notifier()) as notifier:
            runner = Runner(engine, self.path, notifier)
            async with runner.linked():
                ticking = asyncio.create_task(runner.control(None))
                try:
                    yield self
                finally:
                    runner.stop("the test is over")
                    await ticking
                assert await runner.shut_down() or not ends_safe
        assert runner.failure is None

    @property
    def rejected(self):
        return self.engine.counters.rejected + self.engine.loop.rejected

    async def reaches(self, is_good):
        """Wait until the loop has sought around a good level, over three jumps."""
        loop, since = self.engine.loop, None

        def has_stayed():
            nonlocal since
            assert loop.mode != "tripped", loop.reason
            if loop.mode != "seeking" or not is_good(loop.estimate[0]):
                since = None
            elif since is None:
                since = loop.jumps
            return since is not None and loop.jumps >= since + 3

        try:
            await until(has_stayed, "a good operating point", timeout=40)
        finally:
            print(loop.seq, "ticks:", loop.status(), self.rejected)

    async def is_in(self, mode):
        await until(lambda: self.engine.loop.mode == mode, f"the mode {mode}")
