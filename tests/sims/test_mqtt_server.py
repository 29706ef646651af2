import asyncio
import json

import aiomqtt
import pytest

from tests.support import broker as broker_module
from tests.support.broker import Broker
from tests.support.sims import Sim

JUNK = [b"", b"[]", b"\xff", b'{"inputs": {"u1": 1}}', b'{"inputs": 3}', b"[" * 9000]


async def exchange(broker, seq):
    """Send junk and a set-point until the plant answers the set-point."""
    setpoint = json.dumps({"seq": seq, "inputs": {"u1": 1, "u2": -1, "u3": 5}})
    async with asyncio.timeout(60), aiomqtt.Client(broker.host, broker.port) as client:
        await client.subscribe("prli/quadratic/measurement")
        while not len(client.messages):
            for payload in [*JUNK, setpoint]:
                await client.publish("prli/quadratic/setpoint", payload)
            await asyncio.sleep(0.1)
        return json.loads((await anext(client.messages)).payload)


@pytest.mark.parametrize("kind", ["installed", "amqtt"])
def test_it_answers_through_junk_and_a_restart_of_the_broker(tmp_path, monkeypatch, kind):
    if kind == "amqtt":
        monkeypatch.setattr(broker_module, "find_tool", lambda _: None)
    flags = ("--answer", "--seq", "--format", "json")
    with (
        Broker(tmp_path) as broker,
        Sim(tmp_path, "mqtt", "quadratic", "--port", broker.port, *flags) as sim,
    ):
        assert asyncio.run(exchange(broker, 1)) == {"cost": -20, "distance": 0, "seq": 1}
        assert len(sim.refused()) >= len(JUNK)
        broker.restart()
        assert asyncio.run(exchange(broker, 2))["seq"] == 2
        assert sim.stop() == 0
