"""Devices that need `then`, a `pattern` in a reply, or no terminators."""

import asyncio
import os
import re

from tests.support.links import Wire, running, tables, until


def serial(tmp_path, **keys):
    return {"kind": "serial", "port": str(tmp_path / "tty")} | keys


class Supply(Wire):
    """It has no terminators. What it gets in one piece is one command."""

    volts = 0.0

    def _read(self):
        self.lines.append(command := os.read(self.fd, 4096).decode())
        if match := re.fullmatch(r"VSET1:([\d.]+)", command):
            self.volts = float(match[1])
        elif command == "IOUT1?":
            self.say(f"{self.volts / 10:.3f}")


async def test_a_supply_with_no_terminators(tmp_path):
    link = serial(tmp_path, terminator="", reply_terminator="", setup=["OUT1"])
    inputs = [{"command": "VSET1:$value", "answers": False, "then": "BEEP0"}]
    with Supply(tmp_path / "tty") as supply:
        async with running(tables(link, inputs, [{"query": "IOUT1?"}])) as (link, heard):
            link.send(1, {"u": 5.12})
            await until(lambda: 0.512 in heard.values())
    assert set(heard.values()) <= {0, 0.512}
    assert set(supply.lines) == {"OUT1", "VSET1:5.12", "BEEP0", "IOUT1?"}


async def test_a_reply_in_two_pieces_is_one_number(tmp_path):
    link = serial(tmp_path, reply_terminator="", baud=110)
    with Wire(tmp_path / "tty", lambda _: (wire.say("0.5"), wire.say_later(0.01, "12"))) as wire:
        config = tables(link, [{"command": "S $value"}], [{"query": "I?"}])
        async with running(config) as (_, heard):
            await until(lambda: heard.readings)
    assert heard.values() == [0.512]


async def test_then_is_not_sent_after_a_refusal(tmp_path):
    inputs = [{"command": "S $value", "answers": True, "then": ["GO $value"]}]
    with Wire(
        tmp_path / "tty", lambda line: wire.say(f"\n{'ERR' if '9' in line else 'OK'}\n")
    ) as wire:
        async with running(tables(serial(tmp_path), inputs)) as (link, _):
            for value in (9, 5):
                link.send(value, {"u": value})
                await asyncio.wait_for(link.flush(), 30)
    assert wire.lines == ["S 9", "S 5", "GO 5"]


async def test_a_reply_is_the_line_that_fits_its_pattern(tmp_path):
    with Wire(tmp_path / "tty", lambda _: wire.say("Status of unit\nT1 is at 21.5 C\n")) as wire:
        signals = [{"query": "T1", "pattern": "T1 is at $value C"}]
        config = tables(serial(tmp_path), [{"command": "S $value"}], signals)
        async with running(config) as (_, heard):
            await until(lambda: len(heard.readings) > 2)
    assert set(heard.values()) == {21.5}


async def test_a_restart_is_an_outage_where_the_input_can_be_read_back(tmp_path):
    inputs = [{"command": "S $value", "read_back": True}]
    with Wire(tmp_path / "tty") as wire:
        async with running(tables(serial(tmp_path), inputs)) as (link, heard):
            wire.say("\nu:63\n")
            await until(lambda: heard.read_backs)
            link.send(1, {"u": 63})
            await link.flush()
            wire.say("rst:0x1 (POWERON_RESET)\nentry 0x400805e4\nu:0\n")
            await until(lambda: heard.read_backs[-1] == {"u": 0})
            link.send(2, {"u": 1})
            await until(lambda: "S 1" in wire.lines)
    assert wire.lines == ["S 63", "S 1"]
    assert [up for up, _ in heard.states] == [True, False, True]
