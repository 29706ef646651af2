"""Set-points and readings through a broker: the native topics, or a device's own."""

import asyncio
import contextlib
import json
import math
import secrets
import time
from collections.abc import Sequence

import aiomqtt

from prli_controller.config.devices import split_message
from prli_controller.config.links import MqttLink
from prli_controller.links.base import LinkError
from prli_controller.links.mqtt.availability import Availability
from prli_controller.links.mqtt.client import Connection, connect
from prli_controller.links.mqtt.inbox import Inbox, obey
from prli_controller.links.mqtt.verdicts import Verdicts
from prli_controller.links.plan import Plan
from prli_controller.links.reading.flood import FloodGate
from prli_controller.links.reading.schedule import Schedule
from prli_controller.links.reading.text.payloads import excerpt
from prli_controller.links.reconnecting import ReconnectingLink
from prli_controller.links.writing.numbers import fill, format_number
from prli_controller.links.writing.readback import rest_of

# A frozen broker's kernel takes set-points, and the broker forwards them when it thaws. So the
# link asks for a receipt this often while it publishes, and stops while one is overdue.
_RECEIPT_EVERY, _IDLE_RECEIPT_EVERY, _GRACE = 0.05, 1.0, 0.1
_FAREWELL_TIMEOUT = 1.0
# AWS IoT takes no more in one SUBSCRIBE.
_FILTERS_AT_ONCE = 8


class Mqtt(ReconnectingLink):
    def __init__(self, table: MqttLink, plan: Plan) -> None:
        super().__init__(plan, [entry for entry in plan.inputs if entry.topic])
        self._table = table
        self._prefix = table.prefix_for(plan.loop_name)
        self._status = f"{self._prefix}/status"
        self._in_control = plan.role == "control"
        self._native = {e.name: json.dumps(e.name) for e in plan.inputs if not e.topic}
        # Kept over reconnections, so that the broker ends the old session before the new begins.
        self._client_id = (self._in_control and table.client_id) or f"prli{secrets.token_hex(8)}"
        self._inbox = Inbox(plan, f"{self._prefix}/measurement", self._on_read_back)
        if self._inbox.native and self._native:
            self._inbox.native.on_seq = self._evidence.echoed
        self._queries = plan.query_periods()
        if self._queries:
            self._evidence.reply_within = table.timeout
        self._availability = Availability(table.availability or ())
        self._will_qos: int | None = None
        self._native_values: list[float] | None = None
        self._gate_for_commands = FloodGate(plan)
        self._connection: Connection
        self._serving = False
        self._daemon_seen = False
        # Counts of messages: all, those up to the last receipt, and up to the last set-point.
        self._published = self._confirmed = self._needed = 0
        self._overdue_at = math.inf

    async def _session(self) -> None:
        status = self._status if self._in_control else None
        connection, self._will_qos = await connect(
            self._table, self._client_id, status, self._on_message
        )
        self._connection = connection
        self._availability = Availability(self._availability.topics)
        self._overdue_at = math.inf
        watcher = asyncio.create_task(connection.lost())
        server = asyncio.create_task(self._serve())
        try:
            done, _ = await asyncio.wait([watcher, server], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        except aiomqtt.MqttError:
            raise ConnectionError("the connection to the broker was lost") from None
        except TimeoutError:
            limit = self._table.timeout
            raise ConnectionError(f"the broker has not answered for {limit:g} s") from None
        except asyncio.CancelledError:
            server.cancel()
            await self._say_farewell()
            raise
        finally:
            self._serving = False
            connection.abort()
            watcher.cancel()
            server.cancel()
            await asyncio.gather(watcher, server, return_exceptions=True)

    async def _say_farewell(self) -> None:
        self._serving = False
        if not self._connection.is_idle:
            return
        with contextlib.suppress(TimeoutError, aiomqtt.MqttError):
            async with asyncio.timeout(_FAREWELL_TIMEOUT):
                self._announce("offline")
                await self._connection.round_trip()
                self._connection.leave()

    def _announce(self, status: str) -> None:
        # With no will to take it back, a retained "online" would outlive a crash.
        if self._in_control:
            self._connection.publish_now(self._status, status, retain=self._will_qos is not None)

    async def _subscribe(self) -> None:
        topics = [*self._inbox.topics, *self._availability.topics]
        if self._table.commands and self._in_control:
            topics.append(f"{self._prefix}/command")
        filters = [(topic, 0) for topic in [*topics, self._status]]
        codes: list[object] = []
        for first in range(0, len(filters), _FILTERS_AT_ONCE):
            codes += await self._connection.subscribe(filters[first : first + _FILTERS_AT_ONCE])
        for topic, code in zip(topics, codes, strict=False):
            if getattr(code, "is_failure", False):
                raise LinkError(f"the broker does not let this user subscribe to {topic}")
        # By now, what the broker retains has come.
        await self._connection.round_trip()
        await asyncio.sleep(0)
        if self._daemon_seen and self._plan.role == "step" and self.inputs:
            raise LinkError(f"{self._status} says that a daemon is running; stop it first")

    async def _serve(self) -> None:
        async with asyncio.timeout(self._table.timeout):
            await self._subscribe()
        self._serving = True
        self._announce("online")
        self._greet_device()
        periods = dict(self._queries)
        if self._table.keepalive:
            periods[self._table.keepalive] = self._table.keepalive_every
        poller = asyncio.create_task(self._poll(Schedule(periods, time.monotonic())))
        try:
            await self._collect_receipts()
        finally:
            poller.cancel()

    async def _collect_receipts(self) -> None:
        quickest = math.inf
        while True:
            began, published = time.monotonic(), self._published
            self._overdue_at = began + _GRACE + (2 * quickest if quickest < math.inf else 0)
            async with asyncio.timeout(self._table.timeout):
                await self._connection.round_trip()
            quickest = min(quickest, time.monotonic() - began)
            self._overdue_at, self._confirmed = math.inf, published
            self._push()
            await asyncio.sleep(began + _RECEIPT_EVERY - time.monotonic())
            if self._published == self._confirmed:
                await self._rest(began + _IDLE_RECEIPT_EVERY)

    async def _poll(self, schedule: Schedule[str]) -> None:
        while schedule.next_at < math.inf:
            await asyncio.sleep(schedule.next_at - time.monotonic())
            message = schedule.take(time.monotonic())
            if message is not None and self._is_clear():
                self._ask(message)

    def _ask(self, message: str) -> None:
        self._publish(*split_message(message))
        if message in self._queries:
            self._evidence.asked(message, time.monotonic())

    def head_for_safety(self, is_headed: bool) -> None:
        self._native_values = None
        super().head_for_safety(is_headed)

    def poll_now(self) -> None:
        if self._evidence.has_refusals:
            self._write_again()
        for query in self._queries if self._is_clear() else ():
            self._ask(query)

    def _greet_device(self) -> None:
        if why := self._availability.why_gone:
            self._report(False, why)
            return
        for message in self._table.setup if self._plan.sends_setup else ():
            self._publish(*split_message(message))
        notes = [f"{self._table.host}, as {self._prefix}", self._availability.doubt]
        if self._in_control and self._will_qos is None:
            notes.append("without a will or a retained status, which this broker does not take")
        elif self._will_qos == 0:
            notes.append("with the will at QoS 0, since this broker takes no more")
        self._write_again()
        self._report(True, "; ".join(filter(None, notes)))

    def _write_again(self) -> None:
        self._outbox.write_again(time.monotonic())
        self._native_values = None
        self._push()

    def _is_clear(self) -> bool:
        return self._serving and time.monotonic() < self._overdue_at and self._connection.is_idle

    def _publish(self, topic: str, payload: str) -> None:
        self._connection.publish_now(topic, payload)
        self._note_published()

    def _note_published(self) -> None:
        self._published += 1
        self._inbox.expect_news()
        self._wake.set()

    def _push(self) -> None:
        outbox, now = self._outbox, time.monotonic()
        if not (outbox.values and self._is_clear()):
            return
        if self._native and outbox.unsent:
            self._push_native()
        for entry in outbox.due(now):
            if not outbox.may_write([entry], now):
                continue
            outbox.spend([entry], now)
            value = outbox.values[entry.name]
            messages = [(entry.topic or "", entry.payload or "$value")]
            messages += map(split_message, entry.lines_after)
            filled = [(topic, fill(payload, entry, value)) for topic, payload in messages]
            self._set([entry.name], filled, is_safe=value == rest_of(entry))
            outbox.written(entry, value, now)
        outbox.unsent = False

    def _push_native(self) -> None:
        outbox = self._outbox
        pairs = [f"{key}: {format_number(outbox.values[n])}" for n, key in self._native.items()]
        payload = f'{{"seq": {outbox.seq}, "inputs": {{{", ".join(pairs)}}}}}'
        topic, values = f"{self._prefix}/setpoint", [outbox.values[name] for name in self._native]
        outbox.native_written(time.monotonic())
        if values == self._native_values:
            self._publish(topic, payload)
            return
        self._native_values = values
        at_safe = [
            rest_of(e) == outbox.values[n] for n, e in outbox.native.items() if e.safe is not None
        ]
        self._set(list(self._native), [(topic, payload)], is_safe=bool(at_safe) and all(at_safe))

    def _set(
        self, names: Sequence[str], messages: Sequence[tuple[str, str]], is_safe: bool
    ) -> None:
        """Only safe values go at QoS 1, since a broker may keep such a message for later."""
        verdicts = Verdicts(self._evidence, names, [topic for topic, _ in messages])
        for topic, payload in messages:
            if is_safe and self._connection.gives_verdicts:
                self._connection.publish_for_verdict(topic, payload, verdicts.hear)
                self._note_published()
            else:
                self._publish(topic, payload)
        self._needed = self._published

    def _has_left(self) -> bool:
        outbox = self._outbox
        is_published = outbox.all_written and not outbox.unsent
        return (
            is_published and self._confirmed >= self._needed and not self._connection.owes_verdicts
        )

    def _on_availability(self, topic: str, payload: bytes, retained: bool, now: float) -> None:
        availability = self._availability
        is_news = availability.hear(topic, payload, retained, now)
        if availability.doubt:
            self._plan.reject("unparsable", availability.doubt)
        if self._serving and is_news:
            if not availability.why_gone:
                self._note_restart()
            was_up = self._is_up
            self._greet_device()
            if self._is_up:
                self.poll_now()
            # The outage voided them, and they may be another device's, which will not repeat them.
            for held in self._inbox.held_topics if self._is_up and not was_up else ():
                self._connection.ask_for_retained(held)

    def _on_message(self, message: aiomqtt.Message) -> None:
        topic, payload, now = message.topic.value, message.payload, time.monotonic()
        # A broker that delivers is not frozen: its receipt is only waiting behind the messages.
        self._overdue_at = max(self._overdue_at, now + _GRACE)
        if topic in self._availability.topics:
            self._on_availability(topic, payload, message.retain, now)
        elif topic == f"{self._prefix}/command" and self._table.commands and self._in_control:
            if message.retain:
                self._plan.reject("retained", f"a command: {excerpt(payload)}")
            elif payload and self._gate_for_commands.admit(1, now):
                reply = obey(payload, self._plan.listener.on_command)
                self._connection.publish_now(f"{self._prefix}/reply", reply)
            return
        elif topic == self._status:
            self._on_status(payload, message.retain, now)
            return
        for query in self._inbox.read(topic, payload, message.retain, now):
            if self._evidence.answered(query, now):
                self._write_again()

    def _on_status(self, payload: bytes, retained: bool, now: float) -> None:
        if self._in_control and self._serving and payload == b"offline" and not retained:
            # The will of an earlier run, which the broker has only now given up on.
            if self._gate_for_commands.admit(1, now):
                self._announce("online")
        elif not self._in_control and payload == b"online":
            self._daemon_seen = True
