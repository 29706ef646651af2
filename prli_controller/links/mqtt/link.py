"""Set-points and readings through a broker: the native topics, or a device's own."""

import asyncio
import contextlib
import json
import math
import re
import secrets
import time

import aiomqtt

from prli_controller.config.devices import split_message
from prli_controller.config.links import MqttLink
from prli_controller.links.base import LinkError
from prli_controller.links.flood import FloodGate
from prli_controller.links.mqtt.client import Connection
from prli_controller.links.mqtt.inbox import Inbox, obey, says_gone
from prli_controller.links.numbers import fill, format_number
from prli_controller.links.plan import Plan
from prli_controller.links.reconnecting import ReconnectingLink
from prli_controller.links.schedule import Schedule
from prli_controller.links.text.payloads import excerpt

# A frozen broker's kernel takes set-points, and the broker forwards them when it thaws. So the
# link asks for a receipt this often while it publishes, and stops while one is overdue.
_RECEIPT_EVERY, _IDLE_RECEIPT_EVERY, _GRACE = 0.05, 1.0, 0.1
_FAREWELL_TIMEOUT = 1.0


class Mqtt(ReconnectingLink):
    def __init__(self, table: MqttLink, plan: Plan) -> None:
        super().__init__(plan, [entry for entry in plan.inputs if entry.topic])
        self._table = table
        self._prefix = table.prefix or "prli/" + re.sub(r"[+#/]", "_", plan.loop_name)
        self._status = f"{self._prefix}/status"
        self._in_control = plan.role == "control"
        self._native = {e.name: json.dumps(e.name) for e in plan.inputs if not e.topic}
        # Kept over reconnections, so that the broker ends the old session before the new begins.
        self._client_id = (self._in_control and table.client_id) or f"prli{secrets.token_hex(8)}"
        self._inbox = Inbox(plan, f"{self._prefix}/measurement", self._on_read_back)
        self._gate = FloodGate(plan)
        self._gate_for_commands = FloodGate(plan)
        self._connection: Connection
        self._serving = False
        self._device_gone = self._daemon_seen = False
        # Counts of messages: all, those up to the last receipt, and up to the last set-point.
        self._published = self._confirmed = self._needed = 0
        self._overdue_at = math.inf

    async def _session(self) -> None:
        will = aiomqtt.Will(self._status, "offline", 1, True) if self._in_control else None
        connection = await Connection.open(self._table, self._client_id, will, self._on_message)
        self._connection, self._device_gone, self._overdue_at = connection, False, math.inf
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
                if self._in_control:
                    self._connection.publish_now(self._status, "offline", retain=True)
                await self._connection.round_trip()
                self._connection.leave()

    async def _subscribe(self) -> None:
        topics = [*self._inbox.topics, *filter(None, [self._table.availability])]
        if self._table.commands and self._in_control:
            topics.append(f"{self._prefix}/command")
        codes = await self._connection.subscribe([(t, 0) for t in [*topics, self._status]])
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
        if self._in_control:
            self._connection.publish_now(self._status, "online", retain=True)
        self._greet_device()
        periods = self._plan.query_periods()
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
                self._publish(*split_message(message))

    def _greet_device(self) -> None:
        if self._device_gone:
            self._report(False, f"{self._table.availability} says that the device is offline")
            return
        for message in self._table.setup if self._plan.sends_setup else ():
            self._publish(*split_message(message))
        self._outbox.doubt()
        self._report(True, f"{self._table.host}, as {self._prefix}")
        self._push()

    def _is_clear(self) -> bool:
        return self._serving and time.monotonic() < self._overdue_at and self._connection.is_idle

    def _publish(self, topic: str, payload: str) -> None:
        self._connection.publish_now(topic, payload)
        self._published += 1
        self._inbox.expect_news()
        self._wake.set()

    def _push(self) -> None:
        outbox, now = self._outbox, time.monotonic()
        if self._device_gone or not self._is_clear():
            return
        before = self._published
        if self._native and outbox.unsent:
            pairs = [f"{key}: {format_number(outbox.values[n])}" for n, key in self._native.items()]
            payload = f'{{"seq": {outbox.seq}, "inputs": {{{", ".join(pairs)}}}}}'
            self._publish(f"{self._prefix}/setpoint", payload)
        for entry in outbox.due(now):
            value = outbox.values[entry.name]
            self._publish(entry.topic or "", fill(entry.payload or "$value", entry, value))
            outbox.written(entry, value, now)
        outbox.unsent = False
        if self._published > before:
            self._needed = self._published

    def _has_left(self) -> bool:
        outbox = self._outbox
        return not outbox.unsent and outbox.all_written and self._confirmed >= self._needed

    def _on_message(self, message: aiomqtt.Message) -> None:
        topic, payload, now = message.topic.value, message.payload, time.monotonic()
        # A broker that delivers is not frozen: its receipt is only waiting behind the messages.
        self._overdue_at = max(self._overdue_at, now + _GRACE)
        if topic == self._table.availability:
            gone = says_gone(payload)
            # A device that says "online" anew has restarted, even if it was never seen to leave.
            is_news = gone != self._device_gone or not (gone or message.retain)
            self._device_gone = gone
            if self._serving and is_news:
                self._greet_device()
        elif topic == f"{self._prefix}/command" and self._table.commands and self._in_control:
            if message.retain:
                self._plan.reject("retained", f"a command: {excerpt(payload)}")
            elif payload and self._gate_for_commands.admit(1, now):
                reply = obey(payload, self._plan.listener.on_command)
                self._connection.publish_now(f"{self._prefix}/reply", reply)
        elif self._gate.admit(1, now):
            if topic == self._status:
                self._on_status(payload, message.retain)
            if self._plan.tap and topic != self._status:
                self._plan.tap(self.name, topic, payload)
            self._inbox.read(topic, payload, message.retain, now)

    def _on_status(self, payload: bytes, retained: bool) -> None:
        if self._in_control and self._serving and payload == b"offline" and not retained:
            # The will of an earlier run, which the broker has only now given up on.
            self._connection.publish_now(self._status, "online", retain=True)
        elif not self._in_control and payload == b"online":
            self._daemon_seen = True
