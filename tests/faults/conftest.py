from contextlib import ExitStack

import pytest

from tests.support.broker import Broker
from tests.support.daemon import Daemon, quadratic
from tests.support.limits import LIMITS, assert_within_limits, received_until_safe
from tests.support.sims import Sim
from tests.support.tools import wait_for

INTERVAL = 0.005
FAR_AWAY = {"u1": 5.0, "u2": 4.0, "u3": -2.0}


class Rig:
    """A daemon and a plant that streams at a rate unlike the daemon's, as real processes."""

    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        self.sim = self.broker = self.daemon = None

    def start(self, link, *flags):
        enter, flags = self._stack.enter_context, ["--rate", 310, "--noise", 0.01, *flags]
        if link == "mqtt":
            self.broker = enter(Broker(self._folder))
            place = {"host": self.broker.host, "port": self.broker.port}
            self.sim = enter(Sim(self._folder, link, "quadratic", "--port", place["port"], *flags))
            table = {"kind": link, "prefix": self.sim.ready["prefix"], "timeout": 1.0} | place
        else:
            self.sim = enter(Sim(self._folder, link, "quadratic", *flags))
            table = {"kind": link, "port": self.sim.port}
        tables = quadratic(table, INTERVAL, **LIMITS)
        tables["timing"]["stale_after"] = 0.3
        self.daemon = enter(Daemon(self._folder, tables))
        self.daemon.wait(lambda status: status["jumps"] >= 1, "the first jump")
        return self.daemon

    def assert_holds(self):
        """The loop comes to rest at its operating point, and learns nothing."""
        self.daemon.wait_mode("holding")
        first, later = self.daemon.wait_ticks(30), self.daemon.wait_ticks(60)
        assert later["mode"] == "holding"
        for key in ("estimate", "sent", "jumps"):
            assert later[key] == first[key]

    def assert_reaches_the_optimum(self):
        """From afar, since the fault may have found it there already. Judged by the plant."""
        self.daemon.wait_mode("seeking")
        self.daemon.command("manual", {"inputs": FAR_AWAY})
        self.daemon.wait(lambda status: status["sent"] == FAR_AWAY, "the move away")
        self.daemon.command("resume")
        self.daemon.wait_near(self.sim.optimum)
        best = pytest.approx(list(self.sim.optimum.values()), abs=0.5)
        wait_for(lambda: self.sim.setpoints()[-1]["inputs"] == best, "the plant to be near it")
        assert self.daemon.stop() == 0, self.daemon.log
        assert_within_limits(received_until_safe(self.sim), INTERVAL)


@pytest.fixture
def rig(tmp_path):
    with ExitStack() as stack:
        yield Rig(tmp_path, stack)
