"""The `link` tables."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from prli_controller.config.bacnet import BacnetLink
from prli_controller.config.credentials import Login
from prli_controller.config.devices import (
    DeviceId,
    Text,
    Topic,
    WordOrder,
    check_topic,
    one_or_more,
    split_message,
)
from prli_controller.config.drivers import EpicsLink, HttpLink, OpcUaLink, PythonLink
from prli_controller.config.fields import (
    AnyCase,
    AnyCaseKind,
    Delay,
    Duration,
    Flag,
    KeyProblem,
    Whole,
)
from prli_controller.config.paths import File, PythonName, beside_config
from prli_controller.config.write_budget import LinkBase

_CONTROL_NAMES = {"CR": "\r", "LF": "\n", "NL": "\n", "ETX": "\x03", "NUL": "\0"}
_CONTROL_NAME = "|".join(_CONTROL_NAMES)
_ESCAPES = {"r": "\r", "n": "\n", "t": "\t", "0": "\0"}
_ESCAPE = r"\\([rnt0]|x[0-7][0-9a-fA-F])"


def _spell_out(terminator: Any) -> Any:
    """Manuals write CRLF or <CR><LF>, and TOML's single quotes leave backslashes as they are."""
    if not isinstance(terminator, str):
        return terminator
    if re.fullmatch(rf"(?i)(?:<?(?:{_CONTROL_NAME})>?[ +/]?)+", terminator):
        return "".join(
            map(_CONTROL_NAMES.__getitem__, re.findall(_CONTROL_NAME, terminator.upper()))
        )
    if terminator.lower() == "none":
        return ""
    text = re.sub(_ESCAPE, lambda m: _ESCAPES.get(m[1]) or chr(int(m[1][1:], 16)), terminator)
    if "\\" in text and text != "\\":
        raise ValueError(r"has an unknown escape; use \r, \n, \t, \0 or \x01 to \x7f")
    return text


def _check_port(port: str, info: ValidationInfo) -> str:
    if "://" not in port:
        return port if re.fullmatch(r"(?i)COM\d+", port) else beside_config(port, info)
    if re.search(r"://[^/]*@", port):
        raise ValueError("a serial URL takes no user name or password; remove them")
    if re.match(r"(?i)socket:|rfc2217:", port):
        address = re.fullmatch(r"\w+://(?:\[[^]]+\]|[^\[\]:/]+):(\d{1,5})/?(\?.*)?", port)
        if not address or not 0 < int(address[1]) < 65536:
            raise ValueError('give a host and a port, as in "socket://192.0.2.7:4001"')
    return port


def _check_host(host: str) -> str:
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[\da-fA-F.]*(:[\da-fA-F.]*){2,}", host):
        raise ValueError("give only a host's name or address, with no scheme, user or port")
    return host


def _check_message(text: str) -> str:
    check_topic(split_message(text)[0])
    return text


Host = Annotated[Text, AfterValidator(_check_host)]
TcpPort = Annotated[Whole, Field(ge=1, le=65535)]
Message = Annotated[Text, AfterValidator(_check_message)]
Terminator = Annotated[str, Field(max_length=8), BeforeValidator(_spell_out)]
Topics = Annotated[list[Topic], Field(min_length=1, max_length=20), BeforeValidator(one_or_more)]


class Uart(LinkBase):
    baud: Annotated[Whole, Field(ge=50, le=20_000_000)] = 115200
    data_bits: Literal[7, 8] = 8
    parity: Annotated[Literal["none", "even", "odd"], AnyCase] = "none"
    stop_bits: Literal[1, 2] = 1
    rtscts: Flag = False
    timeout: Duration = 1.0


class SerialLink(Uart):
    kind: Literal["serial"]
    port: Annotated[Text, AfterValidator(_check_port)]
    terminator: Terminator = "\n"
    reply_terminator: Terminator | None = None
    wait_after_open: Delay = 0.0
    setup: Annotated[list[Text], Field(max_length=50)] = Field(default_factory=list)


class ModbusLink(Uart):
    kind: Literal["modbus"]
    host: Host | None = None
    port: Any = None
    baud: Annotated[Whole, Field(ge=50, le=20_000_000)] = 19200
    device_id: DeviceId = 1
    word_order: WordOrder = "big"
    write_multiple: Flag = False

    @property
    def url(self) -> str:
        if self.host is None:
            return str(self.port)
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"socket://{host}:{self.port or 502}"

    @model_validator(mode="before")
    @classmethod
    def _check_address(cls, table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, dict):
            return table
        port = table.get("port")
        if table.get("host") is not None:
            if port is not None and (type(port) is not int or not 0 < port < 65536):
                raise KeyProblem("port", "with a host, give a number from 1 to 65535")
            return table
        if not isinstance(port, str) or not port:
            raise KeyProblem("host", "missing; give it for TCP, or a serial `port` for RTU")
        try:
            return {**table, "port": _check_port(port, info)}
        except ValueError as error:
            raise KeyProblem("port", str(error)) from None


class MqttLink(Login):
    kind: Literal["mqtt"]
    host: Host = "localhost"
    port: TcpPort | None = None
    prefix: Annotated[Topic, AfterValidator(lambda text: text.rstrip("/"))] | None = None
    protocol: Literal["3.1.1", "5"] = "3.1.1"
    client_id: Text | None = None
    tls: Flag = False
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None
    timeout: Duration = 3.0
    commands: Flag = False
    availability: Topics | None = None
    setup: Annotated[list[Message], Field(max_length=50)] = Field(default_factory=list)
    keepalive: Message | None = None
    keepalive_every: Annotated[Duration, Field(ge=0.01)] = 30.0

    @property
    def uses_tls(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    def prefix_for(self, loop_name: str) -> str:
        return self.prefix or "prli/" + re.sub(r"[+#/]", "_", loop_name)

    @model_validator(mode="before")
    @classmethod
    def _spell_protocol(cls, table: Any) -> Any:
        is_five = isinstance(table, dict) and table.get("protocol") in (5, "5.0")
        return {**table, "protocol": "5"} if is_five else table

    @model_validator(mode="after")
    def _check_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise KeyProblem("cert_file", "missing; key_file needs it")
        return self


class SimLink(LinkBase):
    kind: Literal["sim"]
    plant: PythonName
    options: dict[str, Any] = Field(default_factory=dict)
    impairments: dict[str, Any] = Field(default_factory=dict)
    seed: Annotated[Whole, Field(ge=0)] = 0


LinkTable = Annotated[
    SerialLink
    | MqttLink
    | ModbusLink
    | SimLink
    | PythonLink
    | HttpLink
    | EpicsLink
    | OpcUaLink
    | BacnetLink,
    Field(discriminator="kind"),
    AnyCaseKind,
]
