"""`kind = "opcua"`: nodes of an OPC UA server, with asyncua."""

import asyncio
import contextlib
import logging
import os
from collections.abc import AsyncIterator, Mapping
from pathlib import Path

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.node import Node
from asyncua.crypto import security_policies
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors._base import UaError, UaStatusCodeError
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from prli_controller.config.drivers import OpcUaLink
from prli_controller.links.base import LinkError
from prli_controller.links.credentials import read_secret
from prli_controller.links.drivers.host import INNER_SHARE, Blueprint
from prli_controller.links.drivers.link import DriverLink
from prli_controller.links.drivers.native_types import Limits
from prli_controller.links.drivers.outcomes import Invalid, Refusal
from prli_controller.links.plan import Plan

# A controller has few sessions, so one that was cut off should not linger for the default hour.
_SESSION_MILLISECONDS = 60_000
_POLICIES: dict[str, type[security_policies.SecurityPolicy]] = {
    "basic256sha256": security_policies.SecurityPolicyBasic256Sha256,
    "aes128_sha256_rsaoaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "aes256_sha256_rsapss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}
_DTYPES = {
    ua.VariantType.Boolean: "bool",
    ua.VariantType.SByte: "int8",
    ua.VariantType.Byte: "uint8",
    ua.VariantType.Int16: "int16",
    ua.VariantType.UInt16: "uint16",
    ua.VariantType.Int32: "int32",
    ua.VariantType.UInt32: "uint32",
    ua.VariantType.Int64: "int64",
    ua.VariantType.UInt64: "uint64",
    ua.VariantType.Float: "float32",
    ua.VariantType.Double: "float64",
}
_LOGIN_REFUSED = {
    StatusCodes.BadUserAccessDenied,
    StatusCodes.BadIdentityTokenRejected,
    StatusCodes.BadIdentityTokenInvalid,
}

# The link reports each failure once, in its own words.
logging.getLogger("asyncua").setLevel(logging.CRITICAL)


class OpcUa(DriverLink):
    acknowledgement = "the server answered Good"

    def __init__(self, table: OpcUaLink, plan: Plan) -> None:
        limits = Limits()
        options = {
            "table": table,
            "writes": {entry.name: entry.node for entry in plan.inputs},
            "reads": {source.name: source.origin.node for source in plan.sources},
            "limits": limits,
        }
        blueprint = Blueprint(table.url, lambda: OpcUaDriver, options, limits=limits)
        super().__init__(plan, blueprint, table.timeout)


class OpcUaDriver:
    def __init__(
        self, table: OpcUaLink, writes: dict[str, str], reads: dict[str, str], limits: Limits
    ) -> None:
        self._table, self._writes, self._reads, self._limits = table, writes, reads, limits
        # The watchdog's period is its time-out too.
        timeout = INNER_SHARE * table.timeout
        self._client = client = Client(table.url, timeout, watchdog_intervall=max(timeout, 1.0))
        client.name = client.description = "prli-controller"
        client.session_timeout = _SESSION_MILLISECONDS
        if table.username:
            client.set_user(table.username)
        if (
            password := read_secret("password", table.password_env, table.password_file)
        ) is not None:
            client.set_password(password)
        self._namespaces: list[str] | None = None
        self._types: dict[str, ua.VariantType] = {}

    async def read(self) -> dict[str, float | Invalid]:
        async with _in_time(self._table):
            await self._connect()
            values = await self._client.read_attributes(map(self._node, self._reads.values()))
        pairs = zip(self._reads.items(), values, strict=True)
        return {name: _number(node, value) for (name, node), value in pairs}

    async def write(self, inputs: Mapping[str, float]) -> None:
        refused: dict[str, str] = {}
        values: dict[str, ua.DataValue] = {}
        async with _in_time(self._table):
            await self._connect()
            for name, value in inputs.items():
                try:
                    kind = await self._type_of(name)
                    number = self._limits.fit(name, value, _DTYPES[kind])
                    # With no time stamp, which many servers refuse to be given.
                    values[name] = ua.DataValue(ua.Variant(number, kind))
                except ValueError as error:
                    refused[name] = f"{self._writes[name]}: {error}"
            nodes = [self._node(self._writes[name]) for name in values]
            codes = await self._client.write_values(nodes, values.values(), False) if nodes else []
        for name, code in zip(values, codes, strict=True):
            if not code.is_good():
                refused[name] = f"{self._writes[name]}: {code.name}"
        if refused:
            raise Refusal(refused)

    async def close(self) -> None:
        if self._namespaces is None:
            self._client.disconnect_socket()
        else:
            await self._client.disconnect()

    async def _connect(self) -> None:
        if self._namespaces is None:
            if self._table.cert_file:
                await self._secure()
            await self._client.connect()
            self._namespaces = await self._client.get_namespace_array()

    async def _secure(self) -> None:
        table, der = self._table, serialization.Encoding.DER
        own = _certificate("cert_file", table.cert_file or "")
        server = _certificate("server_cert_file", table.server_cert_file or "")
        # A server refuses a client whose URI is not the one in its certificate.
        for extension in own.extensions:
            if isinstance(extension.value, x509.SubjectAlternativeName):
                for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)[:1]:
                    self._client.application_uri = uri
        await self._client.set_security(
            _POLICIES[table.policy],
            own.public_bytes(der),
            _private_key(table.key_file or ""),
            server_certificate=server.public_bytes(der),
            mode=ua.MessageSecurityMode.SignAndEncrypt,
        )

    def _node(self, name: str) -> Node:
        if name.startswith("nsu="):
            uri, _, identifier = name.removeprefix("nsu=").partition(";")
            if uri not in (known := self._namespaces or []):
                raise LinkError(f"the server has no namespace {uri}; it has {', '.join(known)}")
            name = f"ns={known.index(uri)};{identifier}"
        return self._client.get_node(name)

    async def _type_of(self, name: str) -> ua.VariantType:
        """The declared type; or, if that is abstract or derived, the type of the present value."""
        if name not in self._types:
            attributes = [AttributeIds.DataType, AttributeIds.Value]
            node = self._node(self._writes[name])
            declared, present = await node.read_attributes(attributes)
            if declared.StatusCode is not None and not declared.StatusCode.is_good():
                raise ValueError(declared.StatusCode.name)
            built_in = {ua.NodeId(ua.Int32(kind.value)): kind for kind in _DTYPES}
            value = present.Value or ua.Variant()
            kind = built_in.get((declared.Value or ua.Variant()).Value, value.VariantType)
            if kind == ua.VariantType.Null:
                kind = await node.read_data_type_as_variant_type()
            if kind not in _DTYPES or isinstance(value.Value, list):
                raise ValueError("it does not hold one number")
            self._types[name] = kind
        return self._types[name]


def _number(node: str, data: ua.DataValue) -> float | Invalid:
    value = data.Value.Value if data.Value else None
    number = float(value) if isinstance(value, int | float) else None
    code = data.StatusCode or ua.StatusCode()
    if not code.is_good():
        return Invalid(f"{node} is {code.name}", number if code.is_uncertain() else None)
    return Invalid(f"{node} does not hold one number") if number is None else number


@contextlib.asynccontextmanager
async def _in_time(table: OpcUaLink) -> AsyncIterator[None]:
    """Limits the time, and puts the library's errors into plain words."""
    hint = "do the two sides trust each other's certificates?" if table.cert_file else ""
    try:
        async with asyncio.timeout(INNER_SHARE * table.timeout):
            yield
    except UaStatusCodeError as error:
        name = ua.StatusCode(error.code).name
        if error.code in _LOGIN_REFUSED:
            raise LinkError(f"{table.url} refused the login ({name})") from None
        raise ConnectionError(f"the server answered {name}") from None
    except (OSError, UaError) as error:
        errno = getattr(error, "errno", None)
        if isinstance(error, OSError) and errno and errno > 0:
            raise ConnectionError(os.strerror(errno)) from None
        raise ConnectionError("; ".join(filter(None, (str(error) or "no answer", hint)))) from None


def _read(key: str, path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise LinkError(f"cannot read {key} {path}: {error.strerror}") from None


def _certificate(key: str, path: str) -> x509.Certificate:
    data = _read(key, path)
    load = (
        x509.load_pem_x509_certificate if b"-----BEGIN" in data else x509.load_der_x509_certificate
    )
    try:
        return load(data)
    except ValueError:
        raise LinkError(f"{key} {path} is not a certificate, in PEM or DER") from None


def _private_key(path: str) -> bytes:
    """As DER."""
    data = _read("key_file", path)
    is_pem = b"-----BEGIN" in data
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        key = load(data, None)
    except (ValueError, TypeError):
        raise LinkError(f"key_file {path} is not an unencrypted key, in PEM or DER") from None
    return key.private_bytes(
        serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
