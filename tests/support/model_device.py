"""A heater and a pump on the native serial protocol, which judge every set-point that they get.

Nothing here shares code with the limiter.
"""

import math

from prli_controller.journal.recorder import SAVE_EVERY

TIME_OUT = 4.0
OVERLOADS_ABOVE = 72.0
_EXACT = 1e-6
_JITTER = 0.001


class Device:
    def __init__(self, tables, chance):
        self.tables, self.chance = tables, chance
        self.position = [20.0, 45.0]
        self.known = None
        """What the daemon can know of that: its last command, or a later read-back."""
        self.seq, self.temp = 0, 20.0
        self.commanded_at = self.killed_at = -math.inf
        self.changed_at = [-math.inf] * 2
        self.is_tripped = False
        self.received = 0

    def pass_time(self, now):
        if self.known and now - self.commanded_at > TIME_OUT:
            self.position[0] = 0.0

    def fields(self):
        heater, pump = self.position
        cost = (heater - 60) ** 2 + (pump - 30) ** 2 + self.chance.gauss(50, 0.05)
        cost = 9.9e37 if heater > OVERLOADS_ABOVE else cost
        return {"cost": cost, "temp": self.temp, "heater": heater, "pump": pump, "seq": self.seq}

    def note_read_back(self):
        if "read_back" in self.tables["inputs"][0]:
            self.known, self.killed_at = list(self.position), -math.inf

    def obey(self, now, line):
        word, seq, *values = line.split()
        assert word == "SET"
        values = [float(value) for value in values]
        for index, (entry, value) in enumerate(zip(self.tables["inputs"], values, strict=True)):
            assert entry["min"] <= value <= entry["max"]
            steps = value / entry.get("resolution", value or 1)
            assert abs(steps - round(steps)) < _EXACT
            if self.known and abs(value - self.known[index]) > _EXACT:
                self._judge_change(now, index, entry, value)
                self.changed_at[index] = now
        self.position, self.known, self.seq = values, list(values), int(seq)
        self.commanded_at, self.killed_at = now, -math.inf
        self.received += 1

    def _judge_change(self, now, index, entry, value):
        before = min(self.known[index], entry["max"])  # A reload's new limit wins over the rate.
        interval, rate = self.tables["timing"]["interval"], entry["max_rate"]
        rested, grid = now - self.changed_at[index], entry.get("resolution", 0.0)
        may_wait = max(entry.get("min_interval", 0.0), grid / rate)
        time = max(min(now - self.commanded_at, interval), min(rested, may_wait)) + _JITTER
        # A killed daemon with no read-back goes on from what it last saved.
        unsaved = self.killed_at > -math.inf and rate * (SAVE_EVERY + interval + may_wait)
        assert abs(value - before) <= rate * time + unsaved + _EXACT, "too long a step"
        if "safe" not in entry:
            assert rested >= entry.get("min_interval", 0.0) - _EXACT or unsaved, "too soon"
        elif self.is_tripped:
            gain = abs(before - entry["safe"]) - abs(value - entry["safe"])
            assert gain >= -unsaved - _EXACT, "away from safe while tripped"
