"""The native MQTT protocol, through a broker that may come and go."""

import asyncio
import json
import logging
import socket
from contextlib import suppress

import aiomqtt

from plant_sims.servers.device import LONGEST_COMMAND, Announce, Device, Send

_RETRY_SECONDS = 0.2
_QUEUE_LENGTH = 1000

logger = logging.getLogger(__name__)


async def serve(device: Device, announce: Announce, host: str, port: int, prefix: str) -> None:
    # The client's warnings about queued messages and lost connections would only repeat ours.
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)
    announced = warned = False
    while True:
        client = aiomqtt.Client(
            host,
            port,
            keepalive=5,
            timeout=5,
            max_queued_incoming_messages=_QUEUE_LENGTH,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        try:
            async with client:
                await client.subscribe(f"{prefix}/setpoint")
                if not announced:
                    announce({"host": host, "port": port, "prefix": prefix})
                announced, warned = True, False
                await _converse(device, client, f"{prefix}/measurement")
        except* aiomqtt.MqttError as errors:
            if not warned:
                logger.warning(
                    "no broker at %s:%d (%s); retrying", host, port, errors.exceptions[0]
                )
            warned = True
        # A failure of the connection can displace the cancellation that ends the simulator.
        if (task := asyncio.current_task()) and task.cancelling():
            raise asyncio.CancelledError
        await asyncio.sleep(_RETRY_SECONDS)


async def _converse(device: Device, client: aiomqtt.Client, topic: str) -> None:
    outbox: asyncio.Queue[bytes] = asyncio.Queue(_QUEUE_LENGTH)

    def send(payload: bytes) -> None:
        with suppress(asyncio.QueueFull):
            outbox.put_nowait(payload)

    async def publish() -> None:
        # Before Python 3.12, a publish that completes as it is cancelled swallows the cancellation.
        while (task := asyncio.current_task()) and not task.cancelling():
            await client.publish(topic, await outbox.get())

    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(publish())
        tasks.create_task(device.stream(send))
        async for message in client.messages:
            if not message.retain:
                _obey(device, message.payload, send)


def _obey(device: Device, payload: bytes, reply: Send) -> None:
    try:
        command = json.loads(payload[:LONGEST_COMMAND])
        seq = command.get("seq")
        inputs = [float(command["inputs"][entry.name]) for entry in device.simulation.plant.inputs]
        valid = seq is None or isinstance(seq, int)
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        valid = False
    if valid and device.accept(seq, inputs):
        device.answer(reply)
    else:
        device.refuse(payload)
