"""One connection to a broker. All that reaches into aiomqtt's insides is here."""

import asyncio
import contextlib
import logging
import math
import socket
import ssl
import struct
from collections.abc import Callable
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from prli_controller.config.links import MqttLink
from prli_controller.links.base import LinkError
from prli_controller.links.credentials import read_secret
from prli_controller.links.threads import in_thread

# The link reports each failure once, in its own words.
_SILENT = logging.Logger("prli.mqtt", logging.CRITICAL)
_CONNECT_TIMEOUT = 10.0
_KEEPALIVE = 10
# Bad user name or password, and not authorized, as paho numbers them in either protocol.
_LOGIN_REFUSED = (134, 135)
# Retain, and QoS, not supported.
_WILL_REFUSED = (154, 155)
# How many seconds a broker may keep a message for a device that is away.
_EXPIRY = 2
# The will's QoS in each attempt. The first comes twice, since a broker may hang up for any reason.
_WILLS = (1, 1, 0, None)


class WillRefused(ConnectionError):
    """What a broker does that takes no retained will, or none at QoS 1. In 3.1.1 it hangs up."""


class _TidySocket(ssl.SSLSocket):
    """paho leaves a socket open when its handshake fails."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _tls_context(table: MqttLink) -> ssl.SSLContext | None:
    if not table.uses_tls:
        return None
    files = f"ca_file {table.ca_file}"
    try:
        context = ssl.create_default_context(cafile=table.ca_file)
        if table.cert_file:
            files = f"cert_file {table.cert_file} and its key, which must not be encrypted"
            context.load_cert_chain(table.cert_file, table.key_file, password=lambda: "")
    except OSError as error:
        raise LinkError(f"cannot load {files}: {error.strerror}") from None
    context.sslsocket_class = _TidySocket
    return context


class Connection(aiomqtt.Client):
    """Adds what a control loop needs: no queues, and a way out that sends nothing more."""

    gives_verdicts = False
    """Whether the broker says what became of a message, which takes MQTT 5 and QoS 1."""
    _verdicts: dict[int, Callable[[str | None], None]]

    @classmethod
    async def open(
        cls,
        table: MqttLink,
        client_id: str,
        will: aiomqtt.Will | None,
        on_message: Callable[[aiomqtt.Message], None],
    ) -> "Connection":
        class Handover(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                # Outside paho's callback, in which it would only queue what is published.
                asyncio.get_running_loop().call_soon(on_message, item)

        password, context = await in_thread(
            lambda: (
                read_secret("password", table.password_env, table.password_file),
                _tls_context(table),
            )
        )
        port = table.port or (8883 if context else 1883)
        versions = aiomqtt.ProtocolVersion
        connection = cls(
            table.host,
            port,
            username=table.username,
            password=password,
            identifier=client_id,
            protocol=versions.V5 if table.protocol == "5" else versions.V311,
            will=will,
            tls_context=context,
            keepalive=max(_KEEPALIVE, math.ceil(min(table.timeout, 3600))),
            timeout=math.inf,
            queue_type=Handover,
            max_inflight_messages=0,  # no limit, or paho would queue them, and change their order
            logger=_SILENT,
        )
        connection._verdicts = {}
        await connection._connect(f"{table.host}:{port}", max(table.timeout, _CONNECT_TIMEOUT))
        return connection

    async def _connect(self, address: str, timeout: float) -> None:
        """As `__aenter__`, but safe to cancel, and with no wait for a CONNACK on a dead socket."""
        paho = self._client
        opened = paho.on_socket_open
        # The thread must not touch the event loop; and with no writer, paho writes at once.
        paho.on_socket_open = paho.on_socket_register_write = None
        paho.on_socket_unregister_write = paho.on_socket_close = None
        paho.on_disconnect = None
        self._lost = asyncio.Event()
        try:
            async with asyncio.timeout(timeout):
                await in_thread(self._dial, discard=socket.socket.close)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or str(error) or "no answer"
            raise ConnectionError(f"cannot reach {address}: {reason}") from None
        paho.on_socket_close = self._closed
        # aiomqtt puts here whatever paho raises while it reads.
        self._disconnected.add_done_callback(lambda _: self.abort())
        assert opened is not None
        # This takes effect in the event loop's next turn, which comes before any cancellation.
        opened(paho, None, self._socket)
        try:
            async with asyncio.timeout(timeout):
                while not self._connected.done() and not self._lost.is_set():
                    await asyncio.sleep(0.005)
            if not self._connected.done():
                raise WillRefused(f"{address} hung up; check tls, protocol and certificates")
            self._connected.result()
        except BaseException as error:
            self.abort()
            if isinstance(error, aiomqtt.MqttCodeError):
                code = getattr(error.rc, "value", error.rc)
                kind = WillRefused if code in _WILL_REFUSED else ConnectionError
                if code in _LOGIN_REFUSED:
                    raise LinkError(f"{address} refused the login: {error.rc}") from None
                raise kind(f"{address} refused the login: {error.rc}") from None
            if isinstance(error, TimeoutError):
                raise ConnectionError(f"{address} does not answer") from None
            raise

    def _dial(self) -> socket.socket:
        self._client_connect()
        connected = self._client.socket()
        if not isinstance(connected, socket.socket):
            raise ConnectionError("it hung up")
        self._socket = connected
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connected

    def _on_connect(self, *arguments: Any) -> None:
        is_version_5 = self._client.protocol == aiomqtt.ProtocolVersion.V5.value
        self.gives_verdicts = is_version_5 and getattr(arguments[-1], "MaximumQoS", 1) > 0
        super()._on_connect(*arguments)

    def _on_publish(self, *arguments: Any) -> None:
        _, _, message_id, reason, _ = arguments
        if on_verdict := self._verdicts.pop(message_id, None):
            on_verdict(str(reason).lower() if reason.value else None)

    def _closed(self, *_: object) -> None:
        self._loop.remove_reader(self._socket.fileno())
        if self._misc_task is not None:
            self._misc_task.cancel()
        self._lost.set()

    async def lost(self) -> None:
        """Raises ConnectionError when the connection ends."""
        await self._lost.wait()
        raise ConnectionError("the connection to the broker was lost")

    @property
    def is_idle(self) -> bool:
        return not self._client.want_write() and not self._lost.is_set()

    def publish_now(self, topic: str, payload: str, retain: bool = False) -> None:
        """At most once, so that neither paho nor the broker keeps it for later."""
        self._client.publish(topic, payload, 0, retain)

    def publish_for_verdict(
        self, topic: str, payload: str, on_verdict: Callable[[str | None], None]
    ) -> None:
        """`on_verdict` gets why the broker did not pass the message on, or None if it did."""
        properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        properties.MessageExpiryInterval = _EXPIRY
        self._verdicts[self._client.publish(topic, payload, 1, False, properties).mid] = on_verdict

    def ask_for_retained(self, topic: str) -> None:
        """Subscribing again makes the broker send what it retains."""
        self._client.subscribe(topic)

    @property
    def owes_verdicts(self) -> bool:
        return bool(self._verdicts)

    async def round_trip(self) -> None:
        """Return once the broker has dealt with all that was sent before.

        Leaving a topic that was never joined is acknowledged, needs no rights and reaches no one.
        """
        self._client.loop_write()
        await self.unsubscribe("prli/round-trip")

    def leave(self) -> None:
        """Disconnect in good order, so that the broker drops the will."""
        self._client.disconnect()

    def abort(self) -> None:
        """Drop the connection, and with it what paho and the kernel have yet to send."""
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                future.exception()  # or asyncio logs it as never retrieved


async def connect(
    table: MqttLink,
    client_id: str,
    status_topic: str | None,
    on_message: Callable[[aiomqtt.Message], None],
) -> tuple[Connection, int | None]:
    """With the best will for `status_topic` that the broker takes. Returns its QoS too, or None."""
    for qos in _WILLS if status_topic else (None,):
        will = None if qos is None else aiomqtt.Will(status_topic or "", "offline", qos, True)
        try:
            return await Connection.open(table, client_id, will, on_message), qos
        except WillRefused as error:
            refusal = error
    raise refusal
