"""`kind = "epics"`: process variables over Channel Access, with caproto."""

import asyncio
import contextlib
import logging
from collections.abc import Mapping
from typing import Any

from caproto import AccessRights, AlarmSeverity, AlarmStatus, CaprotoError, ChannelType
from caproto.asyncio.client import PV, Context

from prli_controller.config.drivers import EpicsLink
from prli_controller.links.drivers.host import INNER_SHARE, Blueprint
from prli_controller.links.drivers.link import DriverLink
from prli_controller.links.drivers.native_types import Limits
from prli_controller.links.drivers.outcomes import Invalid, Refusal
from prli_controller.links.plan import Plan

# PVs that take longer to be found join in when they are.
_SEARCH_FOR = 1.0
_DTYPES = {
    ChannelType.DOUBLE: "float64",
    ChannelType.FLOAT: "float32",
    ChannelType.LONG: "int32",
    ChannelType.INT: "int16",
    ChannelType.ENUM: "uint16",
    ChannelType.CHAR: "uint8",
}

# The link reports each failure once, in its own words.
logging.getLogger("caproto").setLevel(logging.ERROR)


class Epics(DriverLink):
    acknowledgement = "the IOC completed the put"

    def __init__(self, table: EpicsLink, plan: Plan) -> None:
        limits = Limits()
        options = {
            "writes": {entry.name: entry.pv for entry in plan.inputs},
            "reads": {source.name: source.origin.pv for source in plan.sources},
            "limits": limits,
            "timeout": INNER_SHARE * table.timeout,
        }
        blueprint = Blueprint("Channel Access", lambda: EpicsDriver, options, limits=limits)
        super().__init__(plan, blueprint, table.timeout)


class EpicsDriver:
    def __init__(
        self, writes: dict[str, str], reads: dict[str, str], limits: Limits, timeout: float
    ) -> None:
        self._writes, self._reads, self._limits, self._timeout = writes, reads, limits, timeout
        self._context: Context | None = None
        self._pvs: dict[str, PV] = {}
        self._circuits: dict[str, Any] = {}

    async def read(self) -> dict[str, float | Invalid]:
        timeout = await self._connect()
        pvs = [self._pvs[name] for name in self._reads.values()]
        values = await asyncio.gather(*(_get(pv, timeout) for pv in pvs))
        return dict(zip(self._reads, values, strict=True))

    async def write(self, inputs: Mapping[str, float]) -> None:
        timeout = await self._connect()
        problems = await asyncio.gather(*(self._put(n, v, timeout) for n, v in inputs.items()))
        if refused := {name: why for name, why in zip(inputs, problems, strict=True) if why}:
            raise Refusal(refused)

    async def close(self) -> None:
        if self._context is not None:
            await self._context.disconnect()

    async def _connect(self) -> float:
        """Returns the time that is left for the call."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + self._timeout
        if self._context is None:
            self._context = Context(timeout=self._timeout)
            names = list(dict.fromkeys([*self._writes.values(), *self._reads.values()]))
            self._pvs = dict(zip(names, await self._context.get_pvs(*names), strict=True))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(_SEARCH_FOR, self._timeout / 2)):
                    for pv in self._pvs.values():
                        await pv.channel_ready.wait()
        if not any(map(_is_connected, self._pvs.values())):
            first = next(iter(self._pvs))
            raise ConnectionError(f"no IOC answers for {first}; check it, and EPICS_CA_ADDR_LIST")
        # An IOC that has restarted has lost its set-points, so that must count as an outage.
        for name in self._writes.values():
            pv = self._pvs[name]
            circuit = pv.circuit_manager if _is_connected(pv) else None
            if self._circuits.get(name) not in (None, circuit):
                raise ConnectionError(f"{name} was disconnected")
            self._circuits[name] = circuit
        return deadline - clock()

    async def _put(self, name: str, value: float, timeout: float) -> str | None:
        """Returns why it failed, if it did."""
        pv = self._pvs[self._writes[name]]
        if problem := _unusable(pv, AccessRights.WRITE):
            return problem
        try:
            number = self._limits.fit(name, value, _DTYPES[pv.channel.native_data_type])
            reply = await pv.write([number], wait=True, timeout=timeout)
        except (CaprotoError, OSError, KeyError):  # KeyError: the circuit died under the put
            return f"{pv.name} did not complete the put; it was refused, or outlasts `timeout`"
        except ValueError as error:
            return f"{pv.name}: {error}"
        return None if reply.status.success else f"{pv.name}: {reply.status.description}"


async def _get(pv: PV, timeout: float) -> float | Invalid:
    if problem := _unusable(pv, AccessRights.READ):
        return Invalid(problem)
    try:
        reply = await pv.read(data_type=ChannelType.TIME_DOUBLE, timeout=timeout)
    except (CaprotoError, OSError):
        return Invalid(f"{pv.name} does not answer")
    if not reply.status.success or len(reply.data) != 1:
        return Invalid(f"{pv.name} gave no value: {reply.status.description}")
    if reply.metadata.severity >= AlarmSeverity.INVALID_ALARM:
        status = {alarm.value: alarm.name for alarm in AlarmStatus}.get(reply.metadata.status)
        return Invalid(f"{pv.name} has an INVALID alarm ({status})")
    return float(reply.data[0])


def _is_connected(pv: PV) -> bool:
    return bool(pv.channel_ready.is_set() and pv.connected)


def _unusable(pv: PV, right: AccessRights) -> str | None:
    if not _is_connected(pv):
        return f"{pv.name} is not connected"
    if pv.channel.native_data_count != 1 or pv.channel.native_data_type not in _DTYPES:
        return f"{pv.name} is text or an array, and not one number"
    if pv.access_rights is not None and not pv.access_rights & right:
        return f"{pv.name} gives this client no {right.name.lower()} access"
    return None
