"""What the broker, the simulator and the daemon share as parts of a test."""


class RunsInBlock:
    """`with` runs `self.process`, which `start` makes, and ends it even if `start` fails."""

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _end(self):
        self.kill()

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self._end()
            raise
        return self

    def __exit__(self, *_):
        self._end()
