"""A real MQTT broker on a free loopback port: Mosquitto where installed, else amqtt."""

import getpass
import json
import signal
import socket
import subprocess
import sys
from pathlib import Path

from tests.support.process import RunsInBlock
from tests.support.tools import find_tool, free_port, require_tool, wait_for


class Broker(RunsInBlock):
    """`with Broker(tmp_path) as broker:` listens on `broker.host` and `broker.port`.

    `settings` are lines for the listener in mosquitto.conf, such as `certfile ...`. Give them,
    or `mosquitto=True` (MQTT 5), and the test needs Mosquitto itself.
    """

    host = "127.0.0.1"

    def __init__(self, folder, settings=(), *, mosquitto=False):
        self.port = free_port()
        self.log = Path(folder) / f"broker-{self.port}.log"
        self.process = None
        config = self.log.with_suffix(".conf")
        if settings or mosquitto or find_tool("mosquitto"):
            self._command = [require_tool("mosquitto"), "-c", str(config)]
            config.write_text(self._mosquitto_config(settings))
        else:
            start = "from amqtt.scripts.broker_script import main; main()"
            self._command = [sys.executable, "-c", start, "-c", str(config)]
            config.write_text(self._amqtt_config())

    def _mosquitto_config(self, settings):
        # Started by root, Mosquitto would become a user who cannot read the test's files.
        lines = [f"user {getpass.getuser()}", "set_tcp_nodelay true"]
        lines.append(f"listener {self.port} {self.host}")
        if not any(line.startswith("allow_anonymous") for line in settings):
            lines.append("allow_anonymous true")
        return "\n".join([*lines, *settings, ""])

    def _amqtt_config(self):
        listener = {"type": "tcp", "bind": f"{self.host}:{self.port}"}
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        return json.dumps({"listeners": {"default": listener}, "plugins": plugins})

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log)
        wait_for(self._is_listening, "the broker to listen")

    def _is_listening(self):
        assert self.process.poll() is None, f"the broker exited:\n{self.log.read_text()}"
        with socket.socket() as probe:
            return probe.connect_ex((self.host, self.port)) == 0

    def restart(self):
        """Come back on the same port, whether running, frozen or killed."""
        self.kill()
        self.start()

    def freeze(self):
        """Connections stay open, and nothing is answered."""
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)
