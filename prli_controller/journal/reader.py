"""Reads a journal, also while its daemon runs."""

import contextlib
import os
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

from prli_controller.errors import ServiceError
from prli_controller.journal.schema import FILE_NAME, Damaged, has_tables, unpack
from prli_controller.journal.spare import read_spare
from prli_controller.journal.store import Event

Call = list[Any]


class Segment(NamedTuple):
    """A stretch of recording under one config."""

    id: int
    begins: str
    release: str
    t: float
    config: dict[str, Any]
    """The config's tables, as plain data."""


class Sample(NamedTuple):
    """One tick."""

    time: float
    """Unix time."""
    seq: int
    mode: str
    cost: float | None
    """The mean of the good readings taken under this set-point, if there were any."""
    inputs: dict[str, float]
    estimate: dict[str, float]
    signals: dict[str, float]
    """The last value of each signal heard under this set-point, good or not."""


class History:
    """`with History(folder) as history:`. Anything wrong with the file is a ServiceError."""

    def __init__(self, path: Path) -> None:
        self.path = path / FILE_NAME if path.is_dir() else path
        if not self.path.is_file():
            raise ServiceError(f"there is no recording at {path}; `prli run` makes one")
        if not os.access(self.path, os.R_OK):
            raise ServiceError(f"{self.path} cannot be read: permission denied")
        with self.explained():
            self._database, self._filled = self._open()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._database.close()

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
        """All events, or the `last` few, oldest first."""
        rows = self._query("SELECT time, kind, detail FROM events ORDER BY id DESC LIMIT ?", last)
        return [Event(*row) for row in reversed(rows)]

    def segments(self) -> list[Segment]:
        rows = self._query("SELECT id, begins, release, t, config FROM segments ORDER BY id")
        with self.explained():
            configs = {blob: dict(unpack(blob)) for blob in {row[4] for row in rows}}
        return [Segment._make((*row[:4], configs[row[4]])) for row in rows]

    def checkpoint(self, segment: Segment) -> Any:
        rows = self._query("SELECT checkpoint FROM segments WHERE id = ?", segment.id)
        with self.explained():
            return unpack(rows[0][0]) if rows else None

    def chunks(self, segment: Segment, every: int = 1) -> Iterator[tuple[float, list[Call]]]:
        """The records, in chunks, each with the Unix time of t = 0."""
        # Fetched whole: a cursor held open would keep the daemon's log from being reused.
        rows = self._query(
            "SELECT epoch, records FROM chunks WHERE id IN "
            "(SELECT id FROM chunks WHERE segment = ? AND id % ? = 0) ORDER BY id",
            segment.id,
            every,
        )
        with self.explained():
            yield from ((epoch, unpack(records)) for epoch, records in rows)

    def samples(self, chunks: int | None = None) -> Iterator[Sample]:
        """Every tick, oldest first.

        For a quick look at a long recording, `chunks` reads only about that many evenly spaced
        chunks. A chunk holds half a second of ticks, or one tick of a slower loop.
        """
        total = sum(count for (count,) in self._query("SELECT count(*) FROM chunks"))
        every = max(total // chunks, 1) if chunks else 1
        tick = _Tick()
        with self.explained():
            for segment in self.segments():
                names = [entry["name"] for entry in segment.config["inputs"]]
                if segment.begins in ("start", "gap"):
                    yield from tick.finish()
                for epoch, records in self.chunks(segment, every):
                    for record in records:
                        yield from tick.take(record, epoch, names)
                    if every > 1:
                        yield from tick.finish()
            yield from tick.finish()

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
        try:
            database.execute(f"PRAGMA locking_mode = {locking}")
            return database, has_tables(database, self.path)
        except BaseException:
            database.close()
            raise

    def _query(self, sql: str, *arguments: int) -> list[Any]:
        with self.explained():
            return self._database.execute(sql, arguments).fetchall() if self._filled else []


class _Tick:
    """Gathers a set-point and the readings that follow it into a Sample."""

    def __init__(self) -> None:
        self._sample: Sample | None = None
        self._costs: list[float] = []
        self._mode = ""
        self._estimate: dict[str, float] = {}

    def take(self, record: Call, epoch: float, names: list[str]) -> Iterator[Sample]:
        kind, t, *rest = record
        if kind == "view":
            self._mode, self._estimate = rest[0], dict(zip(names, rest[1], strict=True))
        elif kind == "ask":
            yield from self.finish()
            inputs = dict(zip(names, rest[1], strict=True))
            self._sample = Sample(epoch + t, rest[0], self._mode, None, inputs, self._estimate, {})
        elif kind == "tell_signals" and self._sample:
            self._sample.signals.update(rest[0])
            if rest[2] is not None:
                self._costs.append(rest[2])

    def finish(self) -> Iterator[Sample]:
        if self._sample:
            cost = sum(self._costs) / len(self._costs) if self._costs else None
            yield self._sample._replace(cost=cost)
        self._sample, self._costs = None, []
