"""What the daemon and a link ask of each other. All calls are made on the event loop's thread."""

from collections.abc import Mapping
from typing import Protocol


class LinkError(Exception):
    """A link that cannot work as configured, so that trying again is pointless."""


class Listener(Protocol):
    """Receives what links hear. No method blocks or raises."""

    def on_reading(self, values: Mapping[str, float], seq: int | None) -> None:
        """Signals by name, from one message. NaN says that a signal is invalid now."""

    def on_rejected(self, link: str, cause: str, detail: str) -> None:
        """A message that gave no reading. `cause` is in `core.rejections.CAUSES`."""

    def on_read_back(self, values: Mapping[str, float]) -> None:
        """Where the device says that these inputs stand."""

    def on_link(self, link: str, up: bool, detail: str) -> None:
        """The link came up, or went down or failed to connect, and why."""

    def on_command(self, name: str, values: Mapping[str, float] | None) -> str | None:
        """An operator's command that came over the link. Returns why it was refused, if so."""


class Link(Protocol):
    name: str
    inputs: tuple[str, ...]
    """The inputs that it writes."""
    signals: tuple[str, ...]
    """The signals that it reads."""

    async def run(self) -> None:
        """Connect, read and reconnect until cancelled, which closes the link in good order."""

    def send(self, seq: int, values: Mapping[str, float]) -> None:
        """Offer every input's set-point. Never blocks; a newer one replaces one still unsent."""

    async def flush(self) -> None:
        """Return once the last set-point offered has left. The caller sets the time limit."""
