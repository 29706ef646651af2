"""Lines over a serial port: the native protocol, or a device's own commands and queries."""

import asyncio
import time

from prli_controller.config.links import SerialLink
from prli_controller.config.plant import Input
from prli_controller.links.flood import FloodGate
from prli_controller.links.numbers import fill, format_number
from prli_controller.links.plan import Plan
from prli_controller.links.reader import Reader
from prli_controller.links.reconnecting import ReconnectingLink
from prli_controller.links.schedule import Schedule
from prli_controller.links.stream.dialogue import Dialogue
from prli_controller.links.stream.opening import open_port
from prli_controller.links.stream.ports import SPOILER, Port
from prli_controller.links.text import payloads
from prli_controller.links.text.lines import LineSplitter
from prli_controller.links.text.payloads import Rejection, excerpt

# Time for what was under way when the port opened to arrive, before anything is asked.
_LEAST_WAIT = 0.05
_TIMEOUTS_OF_A_RESTART = 2


class Serial(ReconnectingLink):
    def __init__(self, table: SerialLink, plan: Plan) -> None:
        super().__init__(plan, [entry for entry in plan.inputs if entry.command])
        self._table = table
        self._end = table.terminator.encode()
        self._native = bool(plan.inputs) and not plan.inputs[0].command
        streamed = [source for source in plan.sources if not source.origin.query]
        self._stream = Reader(plan, streamed, self._on_read_back, dedicated=False)
        self._streams = bool(streamed)
        self._queries = {
            query: Reader(
                plan, [s for s in plan.sources if s.origin.query == query], self._on_read_back, True
            )
            for query in plan.query_periods()
        }
        self._gate = FloodGate(plan)
        self._serving = False
        self._cut_short = False
        self._port: Port
        self._dialogue: Dialogue[bytes]

    async def _session(self) -> None:
        table = self._table
        async with open_port(table.port, table) as self._port:
            ending = table.reply_terminator
            self._splitter = LineSplitter(ending.encode() if ending else None, table.timeout)
            self._dialogue = Dialogue(self._plan, self._port, table.timeout)
            # Whether each command is answered. Without an entry, that is still to be found out.
            self._answers: dict[str, bool] = {}
            self._request, self._request_is_query = b"", False
            self._heard = self._booted = self._writing = False
            self._restarted = self._setup_is_due = False
            self._port.start(self._on_data, self._on_failure)
            try:
                await self._start()
                await self._serve()
            finally:
                self._serving = False
                self._cut_short = self._port.is_stalled

    async def _start(self) -> None:
        if wait := max(self._table.wait_after_open, _LEAST_WAIT if self._queries else 0):
            await asyncio.sleep(wait)
        if self._queries and not self._streams:
            self._splitter.start_afresh()
        self._booted = True
        self._port.check()
        if self._cut_short:
            self._port.write(SPOILER + self._end)
        await self._set_up()
        self._report(True, self._table.port)
        self._serving = True

    async def _set_up(self) -> None:
        self._setup_is_due = False
        for command in self._table.setup if self._plan.sends_setup else ():
            await self._drain()
            await self._exchange(command, patience=self._patience())

    async def _serve(self) -> None:
        schedule = Schedule(self._plan.query_periods(), time.monotonic())
        while True:
            if self._setup_is_due:
                await self._set_up()
            await self._drain()
            if self._native and self._outbox.unsent:
                self._write_native()
            elif not self._native:
                due, self._outbox.unsent = self._outbox.due(time.monotonic()), False
                for entry in due:
                    await self._command(entry)
            if (query := schedule.take(time.monotonic())) is not None:
                await self._query(query)
            else:
                await self._rest(schedule.next_at)

    def _push(self) -> None:
        # The usual tick costs one system call, and wakes no task.
        if self._native and self._serving and self._is_up and self._port.is_idle():
            self._write_native()
        else:
            self._wake.set()

    def _write_native(self) -> None:
        outbox = self._outbox
        numbers = " ".join([format_number(outbox.values[name]) for name in self.inputs])
        self._request = f"SET {outbox.seq} {numbers}".encode()
        outbox.unsent = False
        self._port.write(self._request + self._end)

    async def _drain(self) -> None:
        """Wait until the port takes more. If that lasts, the link is down meanwhile."""
        began = time.monotonic()
        while not self._port.is_idle():
            self._port.check()
            waited = time.monotonic() - began
            if self._port.purge(self._end) or waited > self._table.timeout:
                self._report(False, f"{self._table.port} has stopped taking data")
            await asyncio.sleep(min(0.001 + waited / 10, 0.05))
        if self._serving:
            self._report(True, self._table.port)

    async def _command(self, entry: Input) -> None:
        self._writing = True
        await self._drain()
        value = self._outbox.values.get(entry.name)
        if value is None:  # the link went down meanwhile
            self._writing = False
            return
        command = fill(entry.command or "", entry, value)
        self._outbox.written(entry, value, time.monotonic())
        answers = self._answers.get(entry.name) if entry.answers is None else entry.answers
        if answers:
            if await self._exchange(command) is None:
                self._outbox.doubt(entry)
                self._answers.pop(entry.name, None)
        elif answers is None and self._queries:
            # Silence from a device that has yet to boot proves nothing.
            telling = self._heard and self._dialogue.in_step
            reply = await self._exchange(command, patience=self._patience())
            if telling:
                self._answers[entry.name] = reply is not None
        else:
            self._request, self._request_is_query = command.encode(), False
            self._port.write(self._request + self._end)
        self._writing = False

    def _patience(self) -> float:
        return min(0.2 + 4 * self._dialogue.round_trip, self._table.timeout)

    async def _exchange(self, text: str, patience: float | None = None) -> bytes | None:
        self._request, self._request_is_query = text.encode(), text in self._queries
        reply = await self._dialogue.ask(self._request + self._end, repr(text), patience)
        if patience is None and self._dialogue.timeouts >= _TIMEOUTS_OF_A_RESTART:
            # Some instruments answer nothing until they have been set up.
            self._heard, self._restarted, self._setup_is_due = False, True, True
        return reply

    async def _query(self, query: str) -> None:
        await self._drain()
        reply = await self._exchange(query)
        if reply is None and self._dialogue.in_step:
            reply = await self._exchange(query)
        if reply:
            self._queries[query].read(_without_header(reply, query), time.monotonic())

    def _has_left(self) -> bool:
        if self._native:
            return not self._outbox.unsent and self._port.is_idle()
        return self._outbox.all_written and not self._writing and self._port.is_idle()

    def _on_failure(self) -> None:
        self._wake.set()
        self._dialogue.wake()

    def _on_data(self, data: bytes) -> None:
        now = time.monotonic()
        lines = self._splitter.feed(data, now)
        for line in lines[len(lines) - self._gate.admit(len(lines), now) :]:
            if isinstance(line, Rejection):
                self._plan.reject(*line)
                continue
            if self._plan.tap:
                asked = self._request.decode() if self._dialogue.is_waiting else ""
                self._plan.tap(self.name, asked, line)
            if not self._booted:
                self._plan.reject("banner", f"just after opening: {excerpt(line)}")
            elif line.strip() != self._request:  # some devices echo
                self._on_line(line, now)

    def _on_line(self, line: bytes, now: float) -> None:
        waiting = self._dialogue.is_waiting
        if self._heard and not (waiting or self._queries) and self._stream.took_bare_number(line):
            return
        asked = self._request.decode() if self._request_is_query else ""
        message = payloads.parse(_without_header(line, asked) if asked else line)
        if isinstance(message, Rejection):
            # Any word may answer a command, but chatter does not answer a query.
            if waiting and not asked:
                self._dialogue.hear(line)
                return
            self._plan.reject(*message)
            if waiting and message.cause == "unparsable":
                self._dialogue.hear(b"")  # it was the reply, and there is no other to wait for
            if payloads.is_boot_message(line):
                self._heard, self._restarted = False, True
            return
        if not self._heard:
            # What was written before the device came up, or came back, is lost.
            self._heard, self._setup_is_due = True, self._restarted
            self._answers.clear()
            self._outbox.doubt()
            self._wake.set()
        if not (self._queries or waiting) or self._stream.recognises(message):
            self._stream.take(message, line, now)
            return
        if not self._dialogue.hear(line):
            self._answers = {name: True for name, known in self._answers.items() if known}
        if not waiting:
            self._plan.reject("late", f"nothing was asked: {excerpt(line)}")


def _without_header(reply: bytes, query: str) -> bytes:
    """Some instruments answer `VOLT?` with `VOLT 12.5`."""
    header, _, rest = reply.strip().replace(b"=", b" ", 1).partition(b" ")
    return (
        rest if rest and header.strip(b":").lower() == query.strip(":?").lower().encode() else reply
    )
