"""Keeps a flood of messages from taking the time that ticks need."""

from prli_controller.links.plan import Plan

MAX_RATE = 5000
MAX_BURST = 500
_REPORT_EVERY = 0.1


class FloodGate:
    """A token bucket. What it drops is reported in batches, since reports take time too."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._tokens = float(MAX_BURST)
        self._filled_at = self._reported_at = -1e9
        self._dropped = 0

    def admit(self, count: int, now: float) -> int:
        """How many of `count` messages may pass."""
        self._tokens = min(MAX_BURST, self._tokens + (now - self._filled_at) * MAX_RATE)
        self._filled_at = now
        admitted = min(count, int(self._tokens))
        self._tokens -= admitted
        self._dropped += count - admitted
        if self._dropped and now - self._reported_at >= _REPORT_EVERY:
            self._plan.reject("flood", f"dropped {self._dropped}: over {MAX_RATE} a second")
            self._dropped, self._reported_at = 0, now
        return admitted
