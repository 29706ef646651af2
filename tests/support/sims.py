"""A `prli-sim` process."""

import json
import signal
import subprocess
import sys
from pathlib import Path

from tests.support.process import RunsInBlock
from tests.support.tools import wait_for


class Sim(RunsInBlock):
    """`with Sim(tmp_path, "serial", "quadratic", "--rate", 130) as sim:`

    `sim.ready` is the simulator's first line and `sim.port` its "port": for a pty, a path that
    stays the same over a restart. For MQTT, pass `"--port", broker.port`.
    """

    def __init__(self, folder, link, plant="quadratic", *flags):
        stem = Path(folder) / f"sim-{len(list(Path(folder).glob('sim-*.log')))}"
        self._log, self._out, self._err = map(stem.with_suffix, (".log", ".out", ".err"))
        self._log.touch()
        flags = [str(flag) for flag in flags]
        on_pty = "--rtu" in flags or (link == "serial" and "--listen" not in flags)
        if on_pty and "--path" not in flags:
            flags += ["--path", str(stem.with_suffix(".tty"))]
        self._arguments = [link, plant, "--log", str(self._log), *flags]
        self.process = self.ready = None

    def start(self):
        """Start a fresh plant, and wait until it serves. The log of set-points carries on."""
        with self._out.open("w") as out, self._err.open("a") as err:
            command = [sys.executable, "-m", "plant_sims", *self._arguments]
            self.process = subprocess.Popen(command, stdout=out, stderr=err)
        self.ready = json.loads(wait_for(self._first_line, "prli-sim to be ready"))

    def _first_line(self):
        assert self.process.poll() is None, f"prli-sim exited:\n{self._err.read_text()}"
        text = self._out.read_text()
        return text.endswith("\n") and text

    @property
    def port(self):
        return self.ready["port"]

    @property
    def optimum(self):
        """Input name to value, at the plant's time zero."""
        return self.ready["optimum"]["inputs"]

    def config_inputs(self):
        """The `inputs` tables of a config for this plant."""
        return [dict(entry) for entry in self.ready["inputs"]]

    def _records(self):
        return [json.loads(line) for line in self._log.read_text().split("\n")[:-1]]

    def setpoints(self):
        """Each set-point received: `t` (as `time.monotonic`), `seq` and the list `inputs`."""
        return [record for record in self._records() if "inputs" in record]

    def refused(self):
        """Each command that was no valid set-point."""
        return [record["refused"] for record in self._records() if "refused" in record]

    def silence(self):
        """Send no readings, but keep taking set-points."""
        self.process.send_signal(signal.SIGUSR1)

    def speak(self):
        self.process.send_signal(signal.SIGUSR2)

    def stop(self):
        """End the process; its pty and the path to it vanish. Returns the exit status."""
        self.process.terminate()
        try:
            return self.process.wait(timeout=20)
        finally:
            self.kill()

    def _end(self):
        self.stop()
