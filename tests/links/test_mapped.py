import asyncio
import math

import pytest

from prli_controller.config.build import build_loop
from prli_controller.config.load import parse_config
from tests.support.broker import Broker
from tests.support.links import Wire, peer, running, tables, until

A_AND_B = [{"query": "A?"}, {"name": "b", "query": "B?"}]


def serial(tmp_path, **keys):
    return {"kind": "serial", "port": str(tmp_path / "tty"), "timeout": 0.3} | keys


@pytest.mark.parametrize("mishap", ["late", "very late", "lost", "garbled"])
async def test_no_reply_is_taken_for_another_query_s(tmp_path, mishap):
    """The device answers in order. Its fifth reply goes wrong."""
    queue = asyncio.Queue()

    async def device():
        for count in range(10**6):
            reply = {"A?": "1\n", "B?": "2\n"}[await queue.get()]
            if count == 4:
                await asyncio.sleep({"late": 0.4, "very late": 1.0}.get(mishap, 0))
                reply = {"lost": "", "garbled": "1..\n"}.get(mishap, reply)
            wire.say(reply)

    with Wire(tmp_path / "tty", queue.put_nowait) as wire:
        answering = asyncio.create_task(device())
        config = tables(serial(tmp_path), [{"command": "S $value"}], A_AND_B, interval=0.001)
        async with running(config) as (_, heard):
            await until(lambda: len(heard.readings) > 30)
        answering.cancel()
    assert set(heard.values()) == {1}
    assert set(heard.values("b")) == {2}
    assert heard.rejected["unparsable" if mishap == "garbled" else "timeout"]


async def test_an_unasked_line_does_not_shift_replies_for_good(tmp_path):
    queue = asyncio.Queue()

    async def device():
        for count in range(10**6):
            reply = {"A?": "1\n", "B?": "2\n"}[await queue.get()]
            for line in ["7\n"] * (count == 4) + [reply]:
                await asyncio.sleep(0.002)
                wire.say(line)

    with Wire(tmp_path / "tty", queue.put_nowait) as wire:
        answering = asyncio.create_task(device())
        config = tables(serial(tmp_path), [{"command": "S $value"}], A_AND_B, interval=0.001)
        async with running(config) as (_, heard):
            await until(lambda: heard.rejected["late"])
            heard.readings.clear()
            await until(lambda: len(heard.readings) > 10)
        answering.cancel()
    assert (set(heard.values()), set(heard.values("b"))) == ({1}, {2})


async def test_echoes_headers_terminators_and_setup(tmp_path):
    def answer(line):
        wire.say(line + ";" + {"VOLT?": "busy;VOLT 12.5V;", "S 3": "OK;"}.get(line, ""))

    link = serial(tmp_path, terminator="\r", reply_terminator=";", setup=["REM"])
    with Wire(tmp_path / "tty", answer, b"\r") as wire:
        config = tables(link, [{"command": "S $value", "answers": True}], [{"query": "VOLT?"}])
        async with running(config) as (link, heard):
            await until(lambda: heard.readings)
            link.send(1, {"u": 3})
            await link.flush()
            await until(lambda: len(heard.readings) > 3)
    assert set(heard.values()) == {12.5}
    assert set(heard.rejected) == {"banner"}
    assert [line for line in wire.lines if line != "VOLT?"] == ["REM", "S 3"]


async def test_a_command_with_no_answer_is_waited_for_only_once(tmp_path):
    with Wire(tmp_path / "tty", lambda line: line == "A?" and wire.say("1\n")) as wire:
        config = tables(serial(tmp_path), [{"command": "S $value"}], A_AND_B[:1])
        async with running(config) as (link, heard):
            await until(lambda: heard.readings)
            async with asyncio.timeout(10):  # 100 waits would take twice as long
                for value in range(100):
                    link.send(value, {"u": value})
                    await link.flush()
    assert not heard.rejected


async def test_a_value_is_written_again_after_a_boot_and_after_a_reconnect(tmp_path):
    with Wire(tmp_path / "tty") as wire:
        async with running(tables(serial(tmp_path), [{"command": "S $value"}])) as (link, heard):
            for seq in range(3):
                link.send(seq, {"u": 3})
                await link.flush()
            for count, boot in enumerate(["\n", "rst:0x1 (POWERON_RESET)\n"], 1):
                await until(lambda count=count: len(wire.lines) == count)
                wire.say(boot + "1\n2\n")
            await until(lambda: len(wire.lines) == 3)
            wire.unplug()
            await until(lambda: not heard.up)
            wire.plug_in()
            await until(lambda: heard.up)
            link.send(4, {"u": 3})
            await until(lambda: len(wire.lines) == 4)
    assert set(wire.lines) == {"S 3"}


async def test_mqtt_writes_changes_and_rewrites_for_a_device_that_comes_back(tmp_path):
    with Broker(tmp_path) as broker:
        link = {"kind": "mqtt", "host": broker.host, "port": broker.port, "availability": "lwt"}
        inputs = [{"topic": "set", "payload": '{"v":$value}', "scale": 0.1}]
        signals = [{"topic": "+/state", "hold": True}]
        async with peer(broker) as device:
            await device.say("meter/state", "41.5", retain=True)
            await device.say("lwt", "offline", retain=True)
            await until(lambda: len(device.messages) == 2)
            async with running(tables(link, inputs, signals), wait=False) as (link, heard):
                await until(lambda: heard.states)
                assert heard.states == [(False, "lwt says that the device is offline")]
                link.send(0, {"u": 1})
                await device.say("lwt", "online", retain=True)
                await until(lambda: heard.up)
                link.send(1, {"u": 3.8})
                await link.flush()
                link.send(2, {"u": 3.8})
                await link.flush()
                await device.say("meter/state", "unavailable", retain=True)
                await device.say("lwt", "online", retain=True)
                await until(lambda: len(device.payloads("set")) == 2)
    assert device.payloads("set") == ['{"v":38}'] * 2
    *retained, last = heard.values()
    assert (set(retained), math.isnan(last)) == ({41.5}, True)


async def test_a_reading_out_of_order_is_counted(tmp_path):
    with Wire(tmp_path / "tty") as wire:
        config = tables(serial(tmp_path))
        async with running(config) as (_, heard):
            loop = build_loop(parse_config(config))
            for tick in range(3):
                loop.ask(0.02 * tick)
            wire.say(f"\ncost:1 seq:{loop.seq}\ncost:2 seq:{loop.seq - 1}\n")
            await until(lambda: len(heard.readings) == 2)
    for values, seq in zip(heard.readings, heard.seqs, strict=True):
        loop.tell_signals(0.05, values, seq)
    assert (loop.cost, loop.rejected["out_of_order"]) == (1, 1)


async def test_an_instrument_that_was_switched_off_is_set_up_again(tmp_path):
    def answer(line):
        remote[0] |= line == "REM"
        if remote[0] and line == "A?":
            wire.say("1\n")

    remote = [False]
    with Wire(tmp_path / "tty", answer) as wire:
        link = serial(tmp_path, setup=["REM"], timeout=0.1)
        async with running(tables(link, [{"command": "S $value"}], A_AND_B[:1])) as (_, heard):
            await until(lambda: heard.readings)
            remote[0] = False
            await until(lambda: heard.rejected["timeout"])
            heard.readings.clear()
            await until(lambda: heard.readings)
    assert wire.lines.count("REM") > 1
