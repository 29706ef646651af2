"""Stands in for the daemon's jump thread, in virtual time."""

from prli_controller.daemon.jumps import Done


class SlowJumps:
    """Call `pass_a_tick` before each tick. A jump comes back after `ticks()` of them."""

    def __init__(self, engine, ticks):
        self._engine, self._ticks, self.out = engine, ticks, []
        engine.jumps.hand_out = lambda *task: self.out.append([self._ticks(), *task])

    def pass_a_tick(self):
        if self.out:
            self.out[0][0] -= 1
            if self.out[0][0] <= 0:
                self._engine.on_jump(Done.by(*self.out.pop(0)[1:]))
