import math

import pytest
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusIOException

from tests.support.sims import Sim
from tests.support.tools import wait_for

FLOAT = ModbusTcpClient.DATATYPE.FLOAT32


def connect(sim, timeout=30):
    if "host" in sim.ready:
        return ModbusTcpClient(sim.ready["host"], port=sim.port, timeout=timeout, retries=0)
    return ModbusSerialClient(sim.port, timeout=timeout, retries=0)


@pytest.mark.parametrize(
    ("place", "order"), [((), "big"), (("--rtu",), "little")], ids=["tcp", "rtu"]
)
def test_the_register_map(tmp_path, place, order):
    def words(*values):
        return ModbusTcpClient.convert_to_registers(list(values), FLOAT, word_order=order)

    with Sim(tmp_path, "modbus", "quadratic", "--word-order", order, *place) as sim:
        assert sim.ready["registers"] == {"u1": 0, "u2": 2, "u3": 4, "cost": 1000, "distance": 1002}
        with connect(sim) as client:
            client.write_registers(0, words(1.0, -1.0))
            client.write_register(2002, 7500)
            assert client.read_input_registers(1000, count=4).registers == words(-20.0, 0.0)
        with connect(sim) as client:
            assert client.write_register(1, 5).exception_code == ExcCodes.ILLEGAL_ADDRESS
            assert client.write_registers(1000, words(0.0)).isError()
            assert client.read_holding_registers(500).isError()
            assert (
                client.write_registers(0, words(math.nan)).exception_code == ExcCodes.ILLEGAL_VALUE
            )
            assert client.read_holding_registers(0, count=6).registers == words(1.0, -1.0, 5.0)
            assert client.read_holding_registers(2000, count=3).registers == [5500, 4500, 7500]
        assert [s["inputs"] for s in sim.setpoints()] == [[1, -1, 0], [1, -1, 5]]
        assert sim.stop() == 0


def test_a_lost_reading_is_busy_and_a_silent_plant_times_out(tmp_path):
    with Sim(tmp_path, "modbus", "solar", "--loss", 1) as sim:

        def times_out():
            with connect(sim, timeout=0.2) as client:
                try:
                    client.read_input_registers(1000, count=2)
                except ModbusIOException:
                    return True
            return False

        with connect(sim) as client:
            assert client.read_input_registers(1000, count=2).exception_code == ExcCodes.DEVICE_BUSY
        sim.silence()
        wait_for(times_out, "silence")
        sim.speak()
        wait_for(lambda: not times_out(), "an answer")
