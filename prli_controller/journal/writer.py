"""The thread that waits for the disk so that the control loop never does."""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from prli_controller.journal.clock import CLOCK_SET, SMALLEST_STEP
from prli_controller.journal.findings import without_findings
from prli_controller.journal.spare import write_spare
from prli_controller.journal.store import Chunk, Event, Store

log = logging.getLogger(__name__)

MAX_QUEUED_BYTES = 8 * 2**20
_CHUNK_OVERHEAD_BYTES = 200
_MAX_QUEUED_EVENTS = 1000
_RETRY_AFTER = 1.0
_SYNC_EVERY = 10.0


class Writer:
    """What cannot be written waits in a bounded queue, and is tried again."""

    def __init__(self, path: Path, max_size: int) -> None:
        self.max_size = max_size
        self.problem: str | None = None
        """Why the last write failed, until one succeeds."""
        self.errors = 0
        self._path = path
        self._store: Store | None = None
        self._state: tuple[float, Mapping[str, Any]] | None = None
        self._chunks: deque[Chunk] = deque()
        self._writing: list[Chunk] = []
        self._events: deque[Event] = deque()
        # Each counter has one writing thread, so they need no lock.
        self._bytes_in = self._bytes_out = 0
        self._syncs_asked = self._syncs_tried = 0
        self._spare_is_empty = False
        self._synced_at = 0.0
        self._clock_offset = time.time() - time.monotonic()
        self._closing = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._work, name="journal", daemon=True)
        self._thread.start()

    @property
    def has_room(self) -> bool:
        return self._bytes_in - self._bytes_out < MAX_QUEUED_BYTES

    @property
    def is_syncing(self) -> bool:
        return self._syncs_tried < self._syncs_asked

    def add_chunk(self, chunk: Chunk) -> None:
        self._note_clock_step()
        self._bytes_in += _weight(chunk)
        self._chunks.append(chunk)

    def add_event(self, event: Event) -> None:
        self._note_clock_step()
        if len(self._events) < _MAX_QUEUED_EVENTS:
            self._events.append(event)

    def _note_clock_step(self) -> None:
        """Events have only the wall clock's time, so a reader needs to know where it stepped."""
        offset = time.time() - time.monotonic()
        step, self._clock_offset = offset - self._clock_offset, offset
        if abs(step) > SMALLEST_STEP:
            detail = f"the clock was set {'forward' if step > 0 else 'back'} by {abs(step):.0f} s"
            self.add_event(Event(time.time(), CLOCK_SET, detail))

    def commit(self, state: Mapping[str, Any] | None, sync: bool) -> None:
        """Have everything added so far written, with this as the state to resume from."""
        if state is not None:
            self._state = (time.time(), state)
        self._syncs_asked += sync
        self._wake.set()

    def close(self, timeout: float = 5.0) -> None:
        self._closing = True
        self.commit(None, sync=True)
        self._thread.join(timeout)
        if self._thread.is_alive() or self.problem:
            log.error("the end of this run was not saved: %s", self.problem or "the disk hangs")

    def _work(self) -> None:
        closing = False
        while not closing:
            self._wake.wait(_RETRY_AFTER if self.problem else None)
            self._wake.clear()
            closing, asked = self._closing, self._syncs_asked
            try:
                self._write_queued(asked > self._syncs_tried)
            except Exception as error:
                self._fail(error)
            else:
                if self.problem:
                    log.info("history is being saved again")
                self.problem = None
            self._syncs_tried = asked
        if self._store:
            self._store.close()

    def _write_queued(self, sync: bool) -> None:
        self._store = store = self._store or Store(self._path, self.max_size)
        if not self._path.exists():  # SQLite would go on writing to the deleted file
            raise FileNotFoundError("the file was removed; a restart makes a new one")
        now, state = time.monotonic(), self._state
        sync = sync or not self._spare_is_empty or now - self._synced_at > _SYNC_EVERY
        events = [self._events[index] for index in range(len(self._events))]
        store.write(state, events, self._next_chunks(), sync)
        for _ in events:
            self._events.popleft()
        self._forget_written()
        if state and not self._spare_is_empty:
            write_spare(self._path, None)
            self._spare_is_empty = True
        store.prune()
        while self._chunks:
            store.write(None, (), self._next_chunks(), sync)
            self._forget_written()
            store.prune()
        if sync:
            self._synced_at = now

    def _next_chunks(self) -> list[Chunk]:
        """A backlog goes in slices, so that no one commit outgrows the size limit."""
        self._writing = []
        room = min(self.max_size // 16, 2**18)
        while room > 0 and len(self._writing) < len(self._chunks):
            self._writing.append(self._chunks[len(self._writing)])
            room -= _weight(self._writing[-1])
        return self._writing

    def _forget_written(self) -> None:
        for _ in self._writing:
            self._bytes_out += _weight(self._chunks.popleft())

    def _fail(self, error: Exception) -> None:
        if self.problem is None:
            log.error("cannot write %s: %s. Control goes on; retrying.", self._path, error)
        self.problem = str(error)
        self.errors += 1
        if self._state:
            self._spare_is_empty = False
            with contextlib.suppress(OSError, TypeError):
                write_spare(self._path, without_findings(self._state[1]))


def _weight(chunk: Chunk) -> int:
    return len(chunk.records) + _CHUNK_OVERHEAD_BYTES
