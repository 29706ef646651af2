"""Builds a core from a config, and refuses combinations that cannot work."""

import math
from typing import Any

import numpy as np

from prli_controller.config.errors import ConfigError
from prli_controller.config.model import Config
from prli_controller.config.search import build_seeker, seed_of
from prli_controller.config.space import build_space, starting_point
from prli_controller.core.baseline.comparison import Baseline, Plan
from prli_controller.core.loop import Loop
from prli_controller.core.safety.interlock import Interlock, TripLevels
from prli_controller.core.safety.limiter import Limiter
from prli_controller.core.safety.outputs import Outputs
from prli_controller.core.search.paper.optimizers import Optimizer
from prli_controller.core.search.supervisor import Search
from prli_controller.core.sensing.duty import Duty
from prli_controller.core.sensing.intake import Intake
from prli_controller.core.sensing.signals import SignalBoard, SignalRule
from prli_controller.core.setup import Setup

# A reload that changes only these keeps the seeker, with all that it has learnt.
_NOT_OF_THE_SEARCH: dict[str, Any] = {
    **dict.fromkeys(("name", "link", "links", "service", "baseline", "duty"), True),
    "cost": {"unit"},
    "inputs": {"__all__": {"start", "safe"}},
    "signals": {"__all__": {"trip_below", "trip_above", "max_age", "unit"}},
    "timing": {"stale_after", "trip_after", "frozen_after"},
}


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
        has_start=tuple(entry.start is not None for entry in inputs),
        safe=tuple(entry.safe for entry in inputs),
        space=space,
    )
    confined = config.feasible is not None and config.feasible.dither_inside
    region = space.feasible if confined else None
    limiter = Limiter(setup.limits, timing.interval, start.tolist(), region)
    if confined and all(setup.has_start) and not space.feasible.contains(np.array(limiter.sent)):
        raise ConfigError("inputs: rounded to `resolution`, the start is outside the feasible set")
    intake = Intake(_build_board(config), timing.interval, len(inputs), timing.stale_after)
    has_guards = any(signal.guards for signal in config.signals)
    interlock = Interlock(_trip_levels(config), timing.trip_after, has_guards)
    seeker = build_seeker(config, space, start, optimizer)
    search = Search(seeker, space, timing.interval, _tuning_of(config))
    outputs = Outputs(setup.names, setup.safe, space.feasible, limiter)
    duty, baseline = _build_duty(config), _build_baseline(config, setup)
    return Loop(setup, intake, interlock, duty, search, outputs, baseline)


def _build_duty(config: Config) -> Duty:
    conditions = config.parse_condition("run_when"), config.parse_condition("ready_when")
    return Duty(config.input_names, *conditions, config.duty.warm_up, config.duty.when_off)


def _build_baseline(config: Config, setup: Setup) -> Baseline:
    table, feasible = config.baseline, setup.space.feasible
    point = np.array(setup.merge(setup.start.tolist(), table.inputs))
    is_known = all(
        has or name in table.inputs for name, has in zip(setup.names, setup.has_start, strict=True)
    )
    on_grid = point.clip(*np.transpose([limit.reach() for limit in setup.limits]))
    if table.inputs and is_known and not feasible.contains(on_grid):
        shown = ", ".join(f"{value:.6g}" for value in feasible.project(point))
        raise ConfigError(
            f"baseline.inputs: lie outside `feasible`; the nearest inside are {shown}"
        )
    context = tuple(signal.name for signal in config.signals if signal.context)
    plan = Plan(table.share, dict(table.inputs), context, table.price, table.currency)
    return Baseline(setup, plan, seed_of(config))


def _tuning_of(config: Config) -> str:
    tables = config.model_dump(exclude=_NOT_OF_THE_SEARCH, exclude_defaults=True)
    # A signal that is only shown, or only trips, is no concern of the search.
    tables["signals"] = [entry for entry in tables.get("signals", ()) if len(entry) > 1]
    return repr(tables)


def _trip_levels(config: Config) -> dict[str, TripLevels]:
    return {
        signal.name: TripLevels(
            -math.inf if signal.trip_below is None else signal.trip_below,
            math.inf if signal.trip_above is None else signal.trip_above,
        )
        for signal in config.signals
        if signal.trips
    }


def _build_board(config: Config) -> SignalBoard:
    deciding = config.condition_signals
    rules = {
        signal.name: SignalRule(
            decides=signal.name in deciding,
            guards=signal.guards,
            steers=signal.context or signal.is_kept,
            context=signal.context,
            hold=signal.hold,
            max_age=signal.max_age,
        )
        for signal in config.signals
    }
    rules |= {name: SignalRule(decides=True) for name in deciding if name not in rules}
    cost, timing = config.parse_cost(), config.timing
    return SignalBoard(
        cost, rules, config.input_names, timing.interval, timing.stale_after, timing.frozen_after
    )
