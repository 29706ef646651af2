"""Builds a core from a config, and refuses combinations that cannot work."""

import math
from typing import Any

import numpy as np

from prli_controller.config.errors import ConfigError
from prli_controller.config.model import Config
from prli_controller.config.search import build_seeker
from prli_controller.config.space import build_space, starting_point
from prli_controller.core.loop import Loop
from prli_controller.core.safety.limiter import Limiter
from prli_controller.core.search.paper.optimizers import Optimizer
from prli_controller.core.search.supervisor import Search
from prli_controller.core.sensing.intake import Intake
from prli_controller.core.sensing.signals import SignalBoard, SignalRule
from prli_controller.core.setup import Setup


def build_loop(config: Config, optimizer: Optimizer[Any] | None = None) -> Loop:
    timing, inputs = config.timing, config.inputs
    space = build_space(config)
    start = starting_point(config, space)
    setup = Setup(
        names=config.input_names,
        units=tuple(entry.unit for entry in inputs),
        goal=config.cost.goal,
        cost=config.cost.value,
        interval=timing.interval,
        limits=tuple(entry.limits for entry in inputs),
        start=start,
        safe=tuple(entry.safe for entry in inputs),
        trip_after=timing.trip_after,
        space=space,
    )
    confined = config.feasible is not None and config.feasible.dither_inside
    region = space.feasible if confined else None
    limiter = Limiter(setup.limits, timing.interval, start.tolist(), region)
    if confined and not space.feasible.contains(np.array(limiter.sent)):
        raise ConfigError("inputs: rounded to `resolution`, the start is outside the feasible set")
    intake = Intake(_build_board(config), timing.interval, len(inputs), timing.stale_after)
    search = Search(build_seeker(config, space, start, optimizer), space, timing.interval)
    return Loop(setup, search, limiter, intake)


def _build_board(config: Config) -> SignalBoard:
    rules = {
        signal.name: SignalRule(
            -math.inf if signal.trip_below is None else signal.trip_below,
            math.inf if signal.trip_above is None else signal.trip_above,
            signal.hold,
            signal.max_age,
        )
        for signal in config.signals
    }
    cost, timing = config.parse_cost(), config.timing
    return SignalBoard(
        cost, rules, config.input_names, timing.interval, timing.stale_after, timing.frozen_after
    )
