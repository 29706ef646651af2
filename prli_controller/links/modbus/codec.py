"""Where numbers stand in Modbus registers, and how."""

import dataclasses
import struct
from collections.abc import Sequence
from typing import TypeVar

from prli_controller.config.devices import Encoding, Origin, RegisterWrite
from prli_controller.config.links import ModbusLink
from prli_controller.config.plant import Input
from prli_controller.config.registers import as_read, word_count
from prli_controller.links.plan import Plan, Source
from prli_controller.links.writing.numbers import float32_within, to_device

_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_NATIVE_SIGNALS_AT = 1000
_MOST_WORDS_A_READ = 125

Entry = TypeVar("Entry", bound=Encoding)


def locate(table: ModbusLink, plan: Plan) -> Plan:
    """Fill in the link's defaults and, where no address is given, the native register map."""
    signals = sorted(plan.signal_names, key=lambda name: name != "cost")
    native = {entry.name: 2 * k for k, entry in enumerate(plan.inputs)}
    native |= {name: _NATIVE_SIGNALS_AT + 2 * k for k, name in enumerate(signals)}

    def located(entry: Entry, name: str) -> Entry:
        defaults: dict[str, object] = {
            "address": native[name],
            "type": entry.register_type,
            "word_order": table.word_order,
            "device_id": table.device_id,
        }
        if isinstance(entry, Input) and entry.address is None and not plan.writes_per_day:
            defaults["repeat"] = plan.interval
        unset = {key: value for key, value in defaults.items() if getattr(entry, key) is None}
        if isinstance(entry, Origin) and entry.invalid:
            unset["invalid"] = [
                n for code in entry.invalid for n in as_read(code, entry.register_type)
            ]
        return entry.model_copy(update=unset)

    return dataclasses.replace(
        plan,
        inputs=tuple(located(entry, entry.name) for entry in plan.inputs),
        sources=tuple(
            dataclasses.replace(source, origin=located(source.origin, source.name))
            for source in plan.sources
        ),
    )


@dataclasses.dataclass(eq=False)
class Block:
    """Registers with no gap between them. One request reads them all at one instant."""

    sources: list[Source]
    failures: int = 0
    """How often its registers could be read one by one, but not together."""

    @property
    def origin(self) -> Origin:
        return self.sources[0].origin

    @property
    def count(self) -> int:
        return max(_end_of(source) for source in self.sources) - (self.origin.address or 0)

    @property
    def label(self) -> str:
        first, table = self.origin.address or 0, self.origin.table or "holding"
        kind = {"coil": "coil", "discrete": "discrete input"}.get(table, f"{table} register")
        if len(self.sources) == 1:
            return f"{kind} {first}"
        return f"{kind}s {first} to {first + self.count - 1}"

    def decode(self, words: Sequence[int]) -> dict[Source, float]:
        first = self.origin.address or 0
        return {
            s: decode(words[(s.origin.address or 0) - first : _end_of(s) - first], s.origin)
            for s in self.sources
        }


def _end_of(source: Source) -> int:
    return (source.origin.address or 0) + word_count(source.origin)


def blocks_of(plan: Plan) -> list[Block]:
    """Those with read-backs come first, since the loop waits for them."""

    def group(source: Source) -> tuple[int, str, float]:
        origin = source.origin
        return origin.device_id or 0, origin.table or "holding", plan.poll_period(source)

    blocks: list[Block] = []
    for source in sorted(plan.sources, key=lambda s: (group(s), s.origin.address)):
        if blocks and group(source) == group(blocks[-1].sources[0]):
            first = blocks[-1].origin.address or 0
            is_adjacent = (source.origin.address or 0) <= first + blocks[-1].count
            if is_adjacent and _end_of(source) - first <= _MOST_WORDS_A_READ:
                blocks[-1].sources.append(source)
                continue
        blocks.append(Block([source]))
    return sorted(blocks, key=lambda block: not any(s.is_read_back for s in block.sources))


def decode(words: Sequence[int], encoding: Encoding) -> float:
    ordered = words[::-1] if encoding.word_order == "little" else words
    packed = struct.pack(f">{len(words)}H", *ordered)
    return float(struct.unpack(_FORMATS[encoding.register_type], packed)[0])


def encode(entry: Input, value: float) -> list[int]:
    number = to_device(entry, value)
    return _words(_single(entry, number) if entry.register_type == "float32" else number, entry)


def encode_step(step: RegisterWrite, entry: Input) -> tuple[Encoding, list[int]]:
    """Where one of an input's `then` writes goes, and its words."""
    where = Encoding(
        address=step.address,
        type=step.type,
        word_order=step.word_order or entry.word_order,
        device_id=entry.device_id if step.device_id is None else step.device_id,
    )
    return where, _words(as_read(step.value, step.type)[0], where)


def _words(number: float, encoding: Encoding) -> list[int]:
    kind = encoding.register_type
    packed = struct.pack(_FORMATS[kind], number if kind == "float32" else round(number))
    words = list(struct.unpack(f">{len(packed) // 2}H", packed))
    return words[::-1] if encoding.word_order == "little" else words


def _single(entry: Input, number: float) -> float:
    low, high = sorted(to_device(entry, limit) for limit in (entry.limits.low, entry.limits.high))
    return float32_within(number, low, high)
