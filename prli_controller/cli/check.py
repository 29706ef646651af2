"""`prli check`."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from prli_controller.cli.failures import attempt, complain, exit_status
from prli_controller.quantities import readable_time
from prli_controller.web.signals import LEVELS

if TYPE_CHECKING:
    from prli_controller.config.model import Config
    from prli_controller.config.plant import Input


def check(
    configs: Annotated[
        list[Path], typer.Argument(help="The plant's TOML file, or several.", show_default=False)
    ],
    lipschitz: Annotated[
        float | None,
        typer.Option("--lipschitz", "-L", help="The cost's greatest curvature, the paper's L."),
    ] = None,
    mu: Annotated[
        float | None, typer.Option("--mu", help="The cost's least curvature, the paper's μ.")
    ] = None,
) -> None:
    """Check a config without touching the plant. With L and μ, show the paper's guarantees."""
    from prli_controller.logs import printable

    if lipschitz is not None and not 0 < lipschitz < 1e30:
        raise typer.BadParameter("give a number above zero", param_hint="--lipschitz")
    if mu is not None and not 0 < mu <= (lipschitz or 0):
        raise typer.BadParameter("give --lipschitz too, and 0 < μ ≤ L", param_hint="--mu")
    valid: dict[Path, Config] = {}
    worst = 0
    for path in configs:
        checked = attempt(partial(_load, path))
        worst = max(worst, exit_status(checked))
        if isinstance(checked, Exception):
            complain(checked, about=str(path) if len(configs) > 1 else "")
            continue
        valid[path] = checked
        lines = [f"{path}: valid", *_summary(checked), *_notes(checked)]
        if lipschitz is not None:
            lines += _guarantees(checked, lipschitz, mu)
        print("\n".join(map(printable, lines)))
    for line in _clashes(valid):
        print(printable(line))
    if worst:
        raise typer.Exit(worst)


def _load(path: Path) -> "Config":
    from prli_controller.config.load import load_config
    from prli_controller.links.drivers.loading import check_driver
    from prli_controller.links.sim import check_plant, input_order

    config = load_config(path)
    for table in config.all_links.values():
        if table.kind == "python":
            check_driver(table)
        if table.kind == "sim":
            plant = check_plant(table)
            if len(config.all_links) == 1:
                input_order(table, plant, config.input_names)
    return config


def _summary(config: "Config") -> Iterator[str]:
    from prli_controller.config.search import rule_in_force

    timing = config.timing
    yield f"  {config.cost.goal} {config.cost.value}, every {readable_time(timing.interval)}"
    yield from map(_of_an_input, config.inputs)
    for signal in config.signals:
        levels = {key: level for key in LEVELS if (level := getattr(signal, key)) is not None}
        parts = [f"{key} {level:.12g} {signal.unit}".rstrip() for key, level in levels.items()]
        yield f"  {signal.name}: {', '.join(parts + ['context'] * signal.context) or 'no level'}"
    if timing.trip_after:
        yield f"  trips after {readable_time(timing.trip_after)} with no good reading"
    yield from _conditions(config)
    if share := config.baseline.share:
        yield f"  compares with the baseline for {100 * share:g}% of the time"
    if config.explore.enabled:
        yield "  scans the whole range of the inputs by itself"
    listed = {signal.name for signal in config.signals}
    needed = dict.fromkeys([*config.cost_signals, *config.condition_signals])
    if inferred := [name for name in needed if name not in listed]:
        yield f"  inferred signals, which the plant must report: {', '.join(inferred)}"
    yield f"  optimizer: {rule_in_force(config)}"


def _of_an_input(entry: "Input") -> str:
    parts = [
        f"{entry.limits.low:.12g} to {entry.limits.high:.12g} {entry.unit}".rstrip(),
        "start as read back" if entry.start is None else f"start {entry.start:.12g}",
        "no safe value" if entry.safe is None else f"safe {entry.safe:.12g}",
        entry.max_rate and f"max_rate {entry.max_rate:g} a second",
        entry.min_interval and f"min_interval {readable_time(entry.min_interval)}",
    ]
    return f"  {entry.name}: {', '.join(str(part) for part in parts if part)}"


def _clashes(configs: Mapping[Path, "Config"]) -> Iterator[str]:
    """Only notes, since the configs may be meant for different machines."""
    users: dict[str, dict[Path, Path]] = {}
    for path, config in configs.items():
        for thing in _held_by(config, path):
            users.setdefault(thing, {})[path.absolute()] = path
    for thing, paths in users.items():
        if len(paths) > 1:
            yield f"note: {' and '.join(map(str, paths.values()))} share {thing}; give each its own"


def _held_by(config: "Config", path: Path) -> Iterator[str]:
    """What two daemons cannot both have."""
    from prli_controller.config.service import Address
    from prli_controller.journal.folder import data_folder

    service = config.service
    if service.listen and (address := Address.parse(service.listen)).port:
        yield f"the address {address.url.removeprefix('http://')}"
    yield f"the data folder {data_folder(service, path).resolve()}"
    for table in config.all_links.values():
        if table.kind == "serial":
            yield f"the port {table.port}"
        if table.kind == "mqtt":
            broker = f"{table.host}:{table.port}" if table.port else table.host
            yield f"the MQTT prefix {table.prefix_for(config.name)} on {broker}"


def _conditions(config: "Config") -> Iterator[str]:
    duty = config.duty
    if duty.run_when:
        warm_up = f", after a warm-up of {readable_time(duty.warm_up)}" if duty.warm_up else ""
        yield f"  searches while {' '.join(duty.run_when.split())}{warm_up}"
        place = "the operating point" if duty.when_off == "hold" else f"`{duty.when_off}`"
        yield f"  otherwise stands by, with the inputs at {place}"
    if duty.ready_when:
        yield f"  a move has ended when {' '.join(duty.ready_when.split())}"


def _notes(config: "Config") -> Iterator[str]:
    from prli_controller.config.search import rule_in_force
    from prli_controller.links.factory import missing_extra

    for problem in filter(None, map(missing_extra, config.all_links.values())):
        yield f"note: {problem}"
    if config.optimizer.kind != (rule := rule_in_force(config)):
        yield f"note: a step, momentum or the integral oracle is given, so {rule} replaces auto"
    if not config.all_links:
        yield "note: there is no [link], which `prli run` needs"
    held = [entry.name for entry in config.inputs if entry.safe is None]
    if held and any(table.kind != "sim" for table in config.all_links.values()):
        yield f"note: with no `safe`, a trip or stop leaves these as they are: {', '.join(held)}"


def _guarantees(config: "Config", lipschitz: float, convexity: float | None) -> Iterator[str]:
    from prli_controller.config import search
    from prli_controller.config.space import build_space
    from prli_controller.core.search.paper import guarantees

    yield f"The paper's guarantees, for L = {lipschitz:g}:"
    step, momentum = config.optimizer.step, search.momentum_in_force(config)
    if search.rule_in_force(config) not in ("gradient", "heavy_ball") or step is None:
        step, momentum = 2 / (lipschitz + (convexity or lipschitz)), 0.0
        yield f"  They do not cover this optimizer. For gradient descent with step = {step:.4g}:"
    for condition in guarantees.step_conditions(step, momentum, lipschitz):
        verdict = "holds" if condition.holds else "warning: not met (it is sufficient, not needed)"
        claim = f"{condition.symbol} = {condition.value:.4g} < {condition.formula}"
        yield f"  step-size condition {claim} = {condition.bound:.4g}: {verdict}"
    shape = search.build_shape(config)
    dither = shape.sample(config.timing.period_ticks or 16 * shape.least_ticks)
    amplitude = search.fixed_amplitude(config, build_space(config))
    error = guarantees.oracle_error_bound(dither, amplitude, lipschitz)
    inputs = f"M = {guarantees.peak(dither):.4g}, a = {amplitude.max():.4g}"
    yield f"  oracle error bound M³·L·a = {error:.4g} ({shape.name} dither, {inputs})"
    if convexity is None:
        yield "  final neighbourhood: give --mu"
    else:
        radius = guarantees.final_neighbourhood(step, lipschitz, convexity, error)
        scope = " (stated for descent without momentum)" if momentum else ""
        yield f"  final neighbourhood γ‖e‖/(1 − ρ) = {radius:.4g} for μ = {convexity:g}{scope}"
