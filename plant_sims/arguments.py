"""The command line of `prli-sim`."""

import argparse
import tomllib
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from plant_sims.impairments import Impairments
from plant_sims.plant import checked
from plant_sims.servers.device import FORMS


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="prli-sim",
        description="A simulated plant on the far end of a real link.",
        epilog="SIGUSR1 makes the plant silent, and SIGUSR2 brings it back.",
    )
    commands = parser.add_subparsers(dest="link", required=True)
    commands.add_parser("list", help="show the shipped plants")

    serial = commands.add_parser("serial", help="serve lines over a pty or a TCP socket")
    where = serial.add_mutually_exclusive_group()
    where.add_argument("--path", type=Path, help="make this path a symbolic link to the pty")
    where.add_argument("--listen", type=_address, metavar="[HOST:]PORT", help="serve TCP instead")

    mqtt = commands.add_parser("mqtt", help="serve through an MQTT broker")
    mqtt.add_argument("--host", default="127.0.0.1", help="the broker (default: %(default)s)")
    mqtt.add_argument("--port", type=_port, default=1883, help="its port (default: %(default)s)")
    mqtt.add_argument("--prefix", type=_prefix, help="of the topics (default: prli/PLANT)")

    modbus = commands.add_parser("modbus", help="serve Modbus TCP, or RTU over a pty")
    where = modbus.add_mutually_exclusive_group()
    where.add_argument("--listen", type=_address, metavar="[HOST:]PORT", help="default: any free")
    where.add_argument("--rtu", action="store_true", help="serve RTU over a pty instead")
    modbus.add_argument("--path", type=Path, help="with --rtu: a symbolic link to the pty")
    modbus.add_argument("--word-order", choices=("big", "little"), default="big")
    modbus.set_defaults(rate=None, answer=True, seq=False, format=FORMS[0])

    for command in (serial, mqtt):
        _add_reading_flags(command)
    for command in (serial, mqtt, modbus):
        _add_plant_flags(command)
    return parser


def _add_reading_flags(command: argparse.ArgumentParser) -> None:
    pace = command.add_mutually_exclusive_group()
    pace.add_argument(
        "--rate",
        type=_number(1e-6, 10_000),
        metavar="HZ",
        help="readings a second of real time (default: 1.3 for each of the plant's intervals)",
    )
    pace.add_argument("--answer", action="store_true", help="one reading for each set-point")
    command.add_argument("--seq", action="store_true", help="add the last set-point's number")
    command.add_argument("--format", choices=FORMS, default=FORMS[0], help="of a reading")


def _add_plant_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("plant", help="a name from `prli-sim list`, FILE.py:ATTR or MODULE:ATTR")
    add("-o", "--option", type=_option, action="append", default=[], metavar="NAME=VALUE",
        help="an option of the plant; the value is TOML")  # fmt: skip
    add("--time-scale", type=_number(1e-6, 1e9), default=1.0, metavar="X",
        help="seconds of the plant's time in a real second")  # fmt: skip
    add("--junk", type=_number(0, 1), default=0.0, metavar="SHARE", help="messages sent as junk")
    add("--seed", type=int, default=0, help="of the impairments and the junk")
    add("--log", type=Path, metavar="FILE", help="append each command received, as JSON")
    group = command.add_argument_group("impairments, in the plant's time and units")
    for setting in fields(Impairments):
        per_input = setting.metadata["per_input"]
        group.add_argument(
            "--" + setting.name.replace("_", "-"),
            type=_numbers if per_input else float,
            default=setting.default,
            metavar="X[,X...]" if per_input else "X",
            help=setting.metadata["meaning"],
        )


def _number(low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            return checked("it", float(text), low, high)
        except ValueError:
            message = f"{text!r} is not a number from {low:g} to {high:g}"
            raise argparse.ArgumentTypeError(message) from None

    return parse


def _numbers(text: str) -> float | list[float]:
    numbers = list(map(_number(0, 1e30), text.split(",")))
    return numbers if len(numbers) > 1 else numbers[0]


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    return host or "127.0.0.1", _port(port)


def _prefix(text: str) -> str:
    if not text or "#" in text or "+" in text:
        raise argparse.ArgumentTypeError("a prefix is not empty, and holds no # or +")
    return text


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    try:
        return name.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name.strip(), value
