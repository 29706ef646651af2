"""Drivers for the tests. A test steers them through `BENCH`, which outlives each instance."""

import asyncio
import contextlib
import threading
import time


class Bench:
    def __init__(self):
        self.levels, self.calls, self.overlaps = [0.0], [], 0
        self.threads, self.faults, self.extra = set(), {}, {}
        self.pause, self.result = 0.0, None
        self.released = threading.Event()
        self._busy = threading.Lock()

    def hang(self):
        self.released.wait()

    @contextlib.contextmanager
    def call(self, name):
        self.calls.append(name)
        self.threads.add(threading.current_thread())
        alone = self._busy.acquire(blocking=False)
        self.overlaps += not alone
        try:
            if self.faults.get(name):
                fault = self.faults[name].pop(0)
                if isinstance(fault, BaseException):
                    raise fault
                fault()
            yield
        finally:
            if alone:
                self._busy.release()

    def measure(self):
        level = self.levels[-1]
        usual = {"cost": (level - 70) ** 2 / 100, "u": level} | self.extra
        return self.result() if self.result else usual


BENCH = Bench()


class Blocking:
    def __init__(self, password=None):
        self.bench = BENCH
        with self.bench.call("init"):
            pass

    def write(self, inputs):
        with self.bench.call("write"):
            time.sleep(self.bench.pause)
            self.bench.levels.append(inputs["u"])
            self.bench.last_inputs = inputs

    def read(self):
        with self.bench.call("read"):
            time.sleep(self.bench.pause)
            return self.bench.measure()

    def close(self):
        with self.bench.call("close"):
            pass


class Async(Blocking):
    def __init__(self):
        super().__init__()
        self.loop = asyncio.get_running_loop()

    async def write(self, inputs):
        with self.bench.call("write"):
            await asyncio.sleep(self.bench.pause)
            self.bench.levels.append(inputs["u"])

    async def read(self):
        assert asyncio.get_running_loop() is self.loop
        with self.bench.call("read"):
            await asyncio.sleep(self.bench.pause)
            return self.bench.measure()

    async def close(self):
        super().close()


class Mixed(Async):
    write = Blocking.write


class WithItsOwnLoop(Blocking):
    def read(self):
        asyncio.run(asyncio.sleep(0))
        return super().read()
