"""Joins the links to the core. It never waits, and its clock is given, so it may be virtual."""

import functools
import math
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Concatenate, ParamSpec, TypeVar

from prli_controller.config.model import Config
from prli_controller.core.loop import Loop
from prli_controller.core.safety.modes import LATCHED, Mode, Refused
from prli_controller.daemon.counters import Counters, LinkHealth
from prli_controller.daemon.event_log import EventLog
from prli_controller.daemon.trace import Trace
from prli_controller.journal.recorder import Recorder
from prli_controller.links.base import Link
from prli_controller.links.readback import ReadBackWatch

_P = ParamSpec("_P")
_R = TypeVar("_R")


def _guarded(
    method: Callable[Concatenate["Engine", _P], _R],
) -> Callable[Concatenate["Engine", _P], _R | None]:
    """A bug must stop the daemon in good order, and not pass for a fault of the calling link."""

    @functools.wraps(method)
    def call(engine: "Engine", /, *arguments: _P.args, **keywords: _P.kwargs) -> _R | None:
        try:
            return method(engine, *arguments, **keywords)
        except Exception as error:
            engine.on_failure(error)
            return None

    return call


def _raise(error: BaseException) -> None:
    raise error


class Engine:
    """The `Listener` of the links."""

    def __init__(self, config: Config, recorder: Recorder, clock: Callable[[], float]) -> None:
        self.config, self.recorder, self.clock = config, recorder, clock
        self.event_log = EventLog(clock, recorder)
        self.counters = Counters(seconds_at_limit=dict.fromkeys(config.input_names, 0.0))
        self.trace = Trace(config)
        self.links: dict[str, Link] = {}
        self.health: dict[str, LinkHealth] = {}
        self.writing: list[Link] = []
        self.cut_off: list[str] = []
        """Inputs whose link is down."""
        self.has_sent = False
        self.is_stopping = False
        self.unknown = {entry.name for entry in config.inputs if entry.reads_back}
        """Inputs whose read-back has yet to come. Nothing is sent until it has."""
        self.on_failure: Callable[[BaseException], None] = _raise
        self.on_urgent: Callable[[], None] = lambda: None
        """The next set-point should not wait out a long interval."""
        self.on_reload: Callable[[], str | None] = lambda: "there is no file to reload"
        self._names = config.input_names
        self._actuators = ReadBackWatch(config)
        self._kept_at = clock()
        self._rejected_by_core: Counter[str] = Counter()

    @property
    def loop(self) -> Loop:
        return self.recorder.loop

    def attach(self, links: Sequence[Link]) -> None:
        self.links = {link.name: link for link in links}
        self.health = {link.name: LinkHealth() for link in links}
        self.writing = [link for link in links if link.inputs]
        self._check_connection()

    @_guarded
    def tick(self) -> bool:
        """True if it ran to its end."""
        t, recorder = self.clock(), self.recorder
        if not self.unknown:
            sent = recorder.ask(t)
            values, seq = dict(zip(self._names, sent, strict=True)), recorder.loop.seq
            for link in self.writing:
                if self.health[link.name].up:
                    link.send(seq, values)
                    self.has_sent = True
            if self.trace.is_due(t):
                self.trace.add_point(t, time.time(), self.loop.mode, sent, recorder.estimate)
            stuck = not self.cut_off and self._actuators.check(t, values)
            if stuck and self.loop.mode is not Mode.TRIPPED:
                recorder.call("trip", t, stuck)
        self._pass_on_events(t)
        recorder.tidy()
        return True

    @_guarded
    def keep_house(self) -> None:
        """What need not be done at every tick. Call it every `SAVE_EVERY` seconds."""
        t, loop = self.clock(), self.loop
        for name, at_limit in zip(self._names, loop.at_limit, strict=True):
            if at_limit and loop.mode is Mode.SEEKING:
                self.counters.seconds_at_limit[name] += t - self._kept_at
        self._kept_at = t
        self.trace.keep_up(self.config, loop)
        rejected = loop.rejected
        for cause in rejected - self._rejected_by_core:
            self.event_log.nuisance(cause, "rejected a reading as %s", cause)
        self._rejected_by_core = rejected
        self.recorder.save(t, sync=False)

    def command(self, name: str, values: Mapping[str, float] | None = None) -> str | None:
        """Returns why it was refused, if it was."""
        t, before = self.clock(), self.loop.mode
        try:
            if self.is_stopping:
                raise Refused("the daemon is stopping")
            if name == "manual" and self.unknown:
                raise Refused("`manual` is refused until the inputs have been read back")
            self.recorder.call("command", t, name, dict(values) if values else None)
        except Refused as refusal:
            self.event_log.event("refused", str(refusal))
            return str(refusal)
        if before is Mode.TRIPPED:
            self._actuators = ReadBackWatch(self.config)
        settings = "".join(f" {key}={value:g}" for key, value in (values or {}).items())
        self.event_log.event("command", name + settings)
        self._pass_on_events(t)
        self.recorder.save(t, sync=True)
        if self.loop.mode is Mode.MANUAL:
            self.on_urgent()
        return None

    def switch(self, config: Config, loop: Loop) -> None:
        """Go on under a new config. On StateMismatch nothing has changed."""
        t = self.clock()
        loop.take_over(t, self.loop)
        self.recorder.replace(t, config, loop)
        self.config = config
        for link in self.links.values():
            link.reconfigure(config)
        self._actuators = ReadBackWatch(config)
        self._pass_on_events(t)

    def _check_connection(self) -> None:
        down = [link for link in self.writing if not self.health[link.name].up]
        cut_off = [name for link in down for name in link.inputs]
        if cut_off != self.cut_off:
            came_back, self.cut_off = len(cut_off) < len(self.cut_off), cut_off
            self.recorder.call("set_connected", self.clock(), not cut_off, cut_off)
            self._actuators = ReadBackWatch(self.config)
            if came_back:
                self.on_urgent()

    @_guarded
    def on_reading(self, values: Mapping[str, float], seq: int | None) -> None:
        t, mode = self.clock(), self.loop.mode
        cost = self.recorder.tell(t, values, seq)
        self.trace.add_signals(values)
        if cost is not None:
            self.counters.readings += 1
            self.trace.add_cost(cost)
        if self.loop.mode is not mode:
            self._pass_on_events(t)

    def on_screened(self, values: Mapping[str, float]) -> None:
        if self.loop.intake.board.breach(values):
            self.on_reading(values, None)

    @_guarded
    def on_rejected(self, link: str, cause: str, detail: str) -> None:
        self.counters.rejected[cause] += 1
        self.event_log.nuisance(
            (link, cause), "link %s: rejected as %s: %.200s", link, cause, detail
        )

    @_guarded
    def on_read_back(self, values: Mapping[str, float]) -> None:
        t = self.clock()
        first = {k: v for k, v in values.items() if k in self.unknown and math.isfinite(v)}
        if first:
            self.recorder.call("adopt", t, first)
            self.unknown -= first.keys()
            self.on_urgent()
        self._actuators.hear(t, values)

    @_guarded
    def on_link(self, link: str, up: bool, detail: str) -> None:
        t, health = self.clock(), self.health[link]
        if up != health.up or (detail != health.detail and not health.connects):
            self.event_log.event("link_up" if up else "link_down", f"{link}: {detail}".rstrip(": "))
        elif not up:
            self.event_log.nuisance(link, "link %s is still down: %s", link, detail)
        if health.up and not up:
            self.recorder.call("lose_signals", t, list(self.links[link].signals))
        health.connects += up and not health.up
        health.up, health.detail = up, detail
        self._check_connection()
        self._pass_on_events(t)

    @_guarded
    def on_command(self, name: str, values: Mapping[str, float] | None) -> str | None:
        return self.on_reload() if name == "reload" else self.command(name, values)

    def _pass_on_events(self, t: float) -> None:
        events = self.loop.drain_events()
        if not events:
            return
        for event in events:
            self.event_log.event(event.kind, event.detail)
            self.counters.trips += event.kind == Mode.TRIPPED
        if any(event.kind in LATCHED for event in events):
            self.recorder.save(t, sync=True)
            self.on_urgent()
