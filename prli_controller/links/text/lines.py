"""Cuts a stream of bytes into whole lines."""

from prli_controller.links.text.payloads import MAX_LINE, Rejection, excerpt


class LineSplitter:
    """Holds at most MAX_LINE bytes. Without a `terminator`, CR, LF or both end a line."""

    def __init__(self, terminator: bytes | None = None, patience: float = 1.0) -> None:
        self._any_newline = terminator is None
        self._terminator = terminator or b"\n"
        self._overlap = len(self._terminator) - 1
        self._patience = patience
        self._held = b""
        self._heard_at = 0.0
        # The port may have been opened in the middle of a line, and "0.82" be cut to "82".
        self._spoilt: str | None = "partial"

    def start_afresh(self) -> None:
        """The next byte is known to begin a line."""
        self._held, self._spoilt = b"", None

    def feed(self, data: bytes, now: float) -> list[bytes | Rejection]:
        """Each line that `data` ends. Blank lines are left out."""
        if self._held.strip() and now - self._heard_at > self._patience:
            # A device that restarts in mid-line would join two numbers into one.
            self._spoilt = self._spoilt or "partial"
        self._heard_at = now
        data = data.replace(b"\r", b"\n") if self._any_newline else data
        *lines, self._held = (self._held + data).split(self._terminator)
        found: list[bytes | Rejection] = []
        if lines and self._spoilt:
            first = lines.pop(0)
            if self._spoilt == "partial" and first.strip():
                found.append(Rejection("partial", excerpt(first)))
            self._spoilt = None
        found += [
            line if len(line) <= MAX_LINE else _too_long(line)
            for line in lines
            if line and not line.isspace()
        ]
        if len(self._held) > MAX_LINE + self._overlap:
            if self._spoilt != "too_long":
                found.append(_too_long(self._held))
            self._held, self._spoilt = self._held[len(self._held) - self._overlap :], "too_long"
        return found


def _too_long(line: bytes) -> Rejection:
    return Rejection("too_long", f"a line of over {MAX_LINE} bytes: {excerpt(line)}")
