"""Reads a journal, also while its daemon runs."""

import contextlib
import json
import logging
import math
import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from prli_controller.core.baseline.account import Account
from prli_controller.core.saving.part import point
from prli_controller.errors import ServiceError
from prli_controller.journal.clock import SMALLEST_STEP, SteadyClock, Stretch
from prli_controller.journal.samples import Call, Sample, Sampler
from prli_controller.journal.schema import FILE_NAME, Damaged, has_tables, unpack
from prli_controller.journal.spare import read_spare
from prli_controller.journal.store import Event

log = logging.getLogger(__name__)

# The rows of some hundred pages. Past that, the rest of the table is given up.
_MOST_LOST_IN_A_ROW = 20_000
# In seconds since 1970. A time beyond it comes of a flipped bit, and has no date.
_LATEST_TIME = 1e10


class Segment(NamedTuple):
    """A stretch of recording under one config."""

    id: int
    begins: str
    release: str
    t: float
    config: dict[str, Any]
    """The config's tables, as plain data."""
    is_damaged: bool = False


class _Entry(NamedTuple):
    """Where a chunk is."""

    id: int
    epoch: float
    segment: Segment
    run: int


class _Index(NamedTuple):
    entries: list[_Entry]
    clock: SteadyClock


class History:
    """`with History(folder) as history:`. Anything wrong with the file is a ServiceError."""

    def __init__(self, path: Path) -> None:
        self.path = path / FILE_NAME if path.is_dir() else path
        if not self.path.is_file():
            raise ServiceError(f"there is no recording at {path}; `prli run` makes one")
        if not os.access(self.path, os.R_OK):
            raise ServiceError(f"{self.path} cannot be read: permission denied")
        self._damage: dict[str, int] = {}
        self._bad_chunks: set[int] = set()
        self._indexed: _Index | None = None
        with self.explained():
            self._database, self._filled = self._open()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()
        if damage := self.damage:
            log.warning("warning: %s", damage)

    def check(self) -> None:
        """Look through the whole file for damage."""
        for (finding,) in self._query("PRAGMA quick_check(1)"):
            if finding != "ok":
                raise Damaged(self.path, " ".join(finding.split()))

    def state(self) -> dict[str, Any] | None:
        """What the daemon would resume from."""
        if spare := read_spare(self.path):
            return spare
        with self.explained():
            return next((dict(unpack(b)) for (b,) in self._query("SELECT body FROM state")), None)

    def events(self, last: int = -1) -> list[Event]:
        """All events, or the `last` few, oldest first, at the times that the clock showed."""
        rows = self._surviving("events", "time, kind, detail", last=last)
        events = [
            Event(time, str(kind), str(text)) for _, time, kind, text in rows if _is_time(time)
        ]
        self._note_damage("events", len(rows) - len(events))
        return events

    def savings(self) -> dict[str, Account]:
        """What the baseline has measured, by local date."""
        if not self._query("SELECT name FROM sqlite_master WHERE name = 'savings'"):
            return {}
        rows = self._query("SELECT day, account FROM savings")
        with self.explained():
            return {str(day): Account(*point(json.loads(text))) for day, text in rows}

    def steady_events(self) -> list[Event]:
        """All events, on the time scale of the samples."""
        return self._index().clock.events(self.events())

    def segments(self) -> list[Segment]:
        """One whose config is damaged gets that of a neighbour, which has the same inputs."""
        rows = self._surviving("segments", "begins, release, t, config")
        configs = {blob: _unpacked(blob) for blob in {row[4] for row in rows}}
        config = next(filter(None, (configs[row[4]] for row in rows)), None)
        if rows and config is None:
            raise Damaged(self.path, "no recorded config can be read")
        self._note_damage("configs", sum(not configs[row[4]] for row in rows))
        segments = []
        for row in rows:
            config = configs[row[4]] or config
            segments.append(Segment._make((*row[:4], config, not configs[row[4]])))
        return segments

    def checkpoint(self, segment: Segment) -> Any:
        rows = self._query("SELECT checkpoint FROM segments WHERE id = ?", segment.id)
        with self.explained():
            return unpack(rows[0][0]) if rows else None

    def chunks(self, segment: Segment) -> Iterator[tuple[float, list[Call]]]:
        """All the records, in chunks, each with the Unix time of t = 0. Damage is an error."""
        if segment.is_damaged:
            raise Damaged(self.path, f"the config of segment {segment.id} cannot be read")
        # Fetched whole: a cursor held open would keep the daemon's log from being reused.
        sql = "SELECT epoch, records FROM chunks WHERE segment = ? ORDER BY id"
        rows = self._query(sql, segment.id)
        with self.explained():
            yield from ((epoch, unpack(records)) for epoch, records in rows)

    def samples(self, chunks: int | None = None) -> Iterator[Sample]:
        """Every tick, oldest first. A damaged chunk is left out, and told of in `damage`.

        For a quick look at a long recording, `chunks` reads only about that many evenly spaced
        chunks. A chunk holds half a second of ticks, or one tick of a slower loop.
        """
        index = self._index()
        every = max(len(index.entries) // chunks, 1) if chunks else 1
        tick, previous = Sampler(), None
        with self.explained():
            for entry in index.entries[every - 1 :: every]:
                segment, records = entry.segment, self._records(entry.id)
                is_new = segment is not previous and segment.begins in ("start", "gap")
                if is_new or every > 1 or not records:
                    yield from tick.finish()
                previous = segment
                names = [each["name"] for each in segment.config["inputs"]]
                for record in records:
                    yield from tick.take(record, index.clock.epochs[entry.run], entry.epoch, names)
            yield from tick.finish()

    @property
    def damage(self) -> str | None:
        """What has been left out so far."""
        counts = self._damage | {"chunks": self._damage.get("chunks", 0) + len(self._bad_chunks)}
        parts = [f"{count} of its {what}" for what, count in counts.items() if count]
        return f"{self.path} is damaged; left out {' and '.join(parts)}" if parts else None

    def _index(self) -> _Index:
        if self._indexed is None:
            entries = self._list_chunks()
            stretches = []
            for group in _unstepped(entries):
                ends = (self._first_records(group), self._first_records(reversed(group)))
                if all(ends):
                    times = ends[0][0][1], ends[1][-1][1]
                    stretches.append(Stretch(group[0].run, group[-1].epoch, *times))
            clock = SteadyClock(stretches)
            self._indexed = _Index([e for e in entries if e.run in clock.epochs], clock)
        return self._indexed

    def _list_chunks(self) -> list[_Entry]:
        # Listed first, so that a running daemon adds no chunk whose segment is unknown.
        rows = self._surviving("chunks", "segment, epoch")
        run, before, runs = 0, -math.inf, {}
        for segment in self.segments():
            began = segment.t if isinstance(segment.t, float) else before
            run += segment.begins == "start" or began < before
            runs[segment.id], before = (segment, run), began
        entries = []
        for row_id, segment_id, epoch in rows:
            if segment_id in runs and _is_time(epoch):
                entries.append(_Entry(row_id, epoch, *runs[segment_id]))
            else:
                self._records(row_id, is_damaged=True)
        return entries

    def _first_records(self, entries: Iterable[_Entry]) -> list[Call]:
        return next(filter(None, (self._records(entry.id) for entry in entries)), [])

    def _records(self, chunk: int, is_damaged: bool = False) -> list[Call]:
        """Empty if the chunk is damaged, or a running daemon has pruned it."""
        try:
            rows = self._query("SELECT records FROM chunks WHERE id = ?", chunk)
        except Damaged:
            rows = [(None,)]
        records = _unpacked(rows[0][0]) if rows and not is_damaged else None
        if rows and records is None:
            self._bad_chunks.add(chunk)
        return records or []

    def _surviving(self, table: str, columns: str, last: int = -1) -> list[Any]:
        """A table's rows, each with its id first. Where a page is damaged, those on the others."""
        select = f"SELECT id, {columns} FROM {table}"
        with contextlib.suppress(Damaged):
            return self._query(f"{select} ORDER BY id DESC LIMIT ?", last)[::-1]
        rows: list[Any] = []
        row_id = lost = in_a_row = 0
        while in_a_row < _MOST_LOST_IN_A_ROW:
            try:
                found = self._query(f"{select} WHERE id > ? ORDER BY id LIMIT 1", row_id)
            except Damaged:
                row_id, in_a_row = row_id + 1, in_a_row + 1
                continue
            if not found:
                break
            rows += found
            row_id, lost, in_a_row = max(found[0][0], row_id + 1), lost + in_a_row, 0
        self._note_damage(table, max(lost, 1))
        return rows[-last:] if last > 0 else rows

    def _note_damage(self, what: str, count: int) -> None:
        self._damage[what] = max(count, self._damage.get(what, 0))

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Report content that is not as the format says as damage."""
        try:
            yield
        except sqlite3.OperationalError as error:
            raise ServiceError(f"{self.path} cannot be read: {error}") from None
        except (
            sqlite3.Error,
            zlib.error,
            ValueError,
            TypeError,
            LookupError,
            RecursionError,
        ) as error:
            raise Damaged(self.path, error) from None

    def _open(self) -> tuple[sqlite3.Connection, bool]:
        try:
            return self._connect("mode=ro", "NORMAL")
        except sqlite3.OperationalError:
            # Sharing needs an index file, which a read-only folder or a full disk refuses.
            if not Path(f"{self.path}-wal").exists():
                return self._connect("immutable=1", "NORMAL")
            return self._connect("mode=rw", "EXCLUSIVE")

    def _connect(self, options: str, locking: str) -> tuple[sqlite3.Connection, bool]:
        database = sqlite3.connect(f"{self.path.resolve().as_uri()}?{options}", uri=True)
        database.text_factory = lambda data: data.decode(errors="replace")
        try:
            database.execute(f"PRAGMA locking_mode = {locking}")
            return database, has_tables(database, self.path)
        except BaseException:
            database.close()
            raise

    def _query(self, sql: str, *arguments: int) -> list[Any]:
        with self.explained():
            return self._database.execute(sql, arguments).fetchall() if self._filled else []


def stored_state(folder: Path) -> dict[str, Any] | None:
    """What a daemon would resume from. The spare counts even if the journal has been deleted."""
    if not (folder / FILE_NAME).exists():
        return read_spare(folder / FILE_NAME)
    with History(folder) as history:
        return history.state()


def _is_time(value: object) -> bool:
    return isinstance(value, float) and abs(value) < _LATEST_TIME


def _unpacked(blob: Any) -> Any:
    """None if it is damaged."""
    with contextlib.suppress(zlib.error, ValueError, TypeError, RecursionError):
        return unpack(blob)
    return None


def _unstepped(entries: Sequence[_Entry]) -> list[list[_Entry]]:
    """The chunks, in groups between which the daemon restarted or the wall clock was set."""
    groups: list[list[_Entry]] = []
    for entry in entries:
        head = groups[-1][0] if groups else None
        if head is None or head.run != entry.run or abs(entry.epoch - head.epoch) > SMALLEST_STEP:
            groups.append([])
        groups[-1].append(entry)
    return groups
