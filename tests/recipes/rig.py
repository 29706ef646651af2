"""Runs a recipe, as `prli init` writes it, under the daemon's own engine and runner."""

import tomllib

from prli_controller.cli.init import init
from prli_controller.config.fields import seconds
from tests.support.in_process import InProcess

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


class Rig(InProcess):
    """`second` is how long one of the device's seconds lasts here."""

    def __init__(self, recipe, folder, interval=0.02):
        super().__init__({}, folder)
        init(recipe, self.path)
        tables = tomllib.loads(self.path.read_text(encoding="utf-8"))
        self.second = interval / seconds(tables["timing"]["interval"])
        self.tables = _hurried(tables, self.second)
