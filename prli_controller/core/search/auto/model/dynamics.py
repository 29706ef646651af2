"""How a signal follows the inputs in time: a dead time, a lag, and perhaps a resonance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prli_controller.core.arrays import Matrix, Vector, column_parts
from prli_controller.core.search.auto.model.record import Record
from prli_controller.core.search.auto.model.recurrence import accumulate

# With a lag this short nothing is left after a tick, so it stands for none.
_NO_LAG = 0.04
# A resonance dies away within so many radians, which is a damping of 5%.
_LONGEST_RINGING = 20.0
# The shares by which a fit may adjust each; for the dead time, a share of the lag.
_LAG_DOUBT, _DEAD_TIME_DOUBT, _FREQUENCY_DOUBT = 0.3, 0.1, 0.15
# A lag of more holds than this passes too little of the dither.
_LAG_IN_HOLDS = 8


class Response(NamedTuple):
    """After a step, what is still to come decays with `lag` and swings at `frequency`."""

    lag: float = 0.0
    dead_time: float = 0.0
    frequency: float = 0.0
    """In radians a tick. About 1 / (2·lag) describes lags in a chain, and more a resonance."""

    @property
    def rise_time(self) -> float:
        """The mean delay after the dead time, or a radian of the swing if that is longer."""
        return self.lag / math.hypot(1, self.lag * self.frequency) * (1.5 if self.frequency else 1)

    def nudged(
        self, lag: float = 0.0, dead_time: float = 0.0, frequency: float = 0.0
    ) -> "Response":
        """Changed by so many times what each may well be off by."""
        longest = _LONGEST_RINGING / self.frequency if self.frequency else math.inf
        return Response(
            min(self.lag * math.exp(_LAG_DOUBT * lag), longest),
            max(self.dead_time + dead_time * max(_DEAD_TIME_DOUBT * self.rise_time, 0.3), 0.0),
            self.frequency * math.exp(_FREQUENCY_DOUBT * frequency),
        )

    def gain(self, frequencies: Vector) -> Vector:
        """The share of a sine's amplitude that gets through."""
        pole, s = complex(-1 / max(self.lag, _NO_LAG), self.frequency), 1j * frequencies
        passed = np.abs(pole / (s - pole))
        return np.asarray(passed * np.abs(pole / (s - pole.conjugate())) if pole.imag else passed)


class Dynamics(NamedTuple):
    responses: tuple[Response, ...] = (Response(),)
    """One for all inputs, or one for each."""
    on_signal: bool = False
    """Whether it smooths the signal, as a sensor does, or the inputs, as an actuator does."""
    has_feedthrough: bool = False
    """Whether some of the response bypasses the lag. That part may even point the wrong way."""

    @property
    def dead_time(self) -> float:
        return max(response.dead_time for response in self.responses)

    @property
    def lag(self) -> float:
        return max(response.rise_time for response in self.responses)

    @property
    def settling_time(self) -> float:
        return max(response.dead_time + 3 * response.lag for response in self.responses)

    def shows_in(self, hold: float) -> bool:
        """Whether holds this long can show it. If not, a daily cycle could pass for its effect."""
        if self.has_feedthrough and self.lag > hold:
            return False
        return max(each.lag for each in self.responses) <= hold * _LAG_IN_HOLDS

    @property
    def adjustable(self) -> list[tuple[int, str]]:
        """Each number that a fit may adjust, as the index of a response and the name of a field."""
        return [
            (index, field)
            for index, response in enumerate(self.responses)
            for field in Response._fields[: 3 if response.frequency else 2 if response.lag else 0]
        ]

    def nudged(self, amounts: Vector) -> "Dynamics":
        """With an amount for each number that is `adjustable`."""
        responses = list(self.responses)
        for (index, field), amount in zip(self.adjustable, amounts.tolist(), strict=True):
            responses[index] = responses[index].nudged(**{field: amount})
        return self._replace(responses=tuple(responses))

    def felt(self, record: Record, sent: Matrix) -> Matrix:
        """For each row of the record, the columns of `sent` as the signal has felt them."""
        felt = respond(record, sent, self.responses)
        if len(self.responses) == 1:
            return felt[:, 0]
        return felt.diagonal(axis1=1, axis2=2)


def respond(record: Record, sent: Matrix, responses: Sequence[Response]) -> Matrix:
    """The mean response over each row. The axes are rows, responses and columns of `sent`."""
    parts = list(column_parts(2 * record.size * len(responses), sent.shape[1]))
    if len(parts) < 2:
        return _respond(record, sent, responses)
    felt = np.empty((record.size, len(responses), sent.shape[1]))
    for part in parts:
        felt[..., part] = _respond(record, sent[:, part], responses)
    return felt


def _respond(record: Record, sent: Matrix, responses: Sequence[Response]) -> Matrix:
    edges, rows = record.edges, record.rows
    lags, dead_times, frequencies = np.array(responses).T
    times = np.stack([rows.first, rows.end])[:, :, None] - dead_times
    holds = np.maximum(np.searchsorted(edges[:-1], times, side="right") - 1, 0)
    into, held = (times - edges[holds])[..., None], sent[holds]
    lengths = (edges[1:] - edges[:-1])[:, None]
    areas = sent * lengths
    sums = (np.cumsum(areas, axis=0) - areas)[holds]
    sums += held * into
    if lags.any():
        poles = -1 / np.maximum(lags, _NO_LAG) + (1j * frequencies if frequencies.any() else 0)
        distinct, which = np.unique(poles, return_inverse=True)
        # What each hold starts with still to come. Before the first, the plant was at rest.
        kept = np.exp(np.roll(lengths, 1) * distinct)[..., None]
        steps = np.diff(sent, axis=0, prepend=sent[:1])[:, None] * np.ones_like(kept)
        pending = accumulate(kept, steps)[holds, which]
        pending *= np.exp(np.maximum(into, 0) * poles[:, None])
        lagged = np.subtract(held, pending, out=pending)
        # A swing starts with no speed, which a complex weight expresses.
        weights = 1 / np.expm1(-poles)
        if frequencies.any():
            weights *= 1 + 1j * poles.real / np.where(frequencies > 0, frequencies, np.inf)
        lagged *= weights[:, None]
        sums -= lagged.real
    return np.asarray((sums[1] - sums[0]) / (rows.end - rows.first)[:, None, None])
