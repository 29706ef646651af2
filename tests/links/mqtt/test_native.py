import asyncio
import json
import subprocess

import pytest

from prli_controller.config.load import parse_config
from prli_controller.links.base import LinkError
from prli_controller.links.factory import create_links
from tests.support.broker import Broker
from tests.support.links import Heard, peer, running, tables, until
from tests.support.tools import free_port, require_tool


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as broker:
        yield broker


def native(broker, interval=0.02, **keys):
    link = {"kind": "mqtt", "host": broker.host, "port": broker.port, "prefix": "p"}
    return tables(link | keys, interval=interval)


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
async def test_set_points_readings_and_status(tmp_path, protocol):
    with Broker(tmp_path, mosquitto=protocol == "5") as broker:
        async with peer(broker) as plant:
            async with running(native(broker, protocol=protocol)) as (link, heard):
                for seq in (17, 18):
                    link.send(seq, {"u": 0.25})
                    await link.flush()
                for payload in ("0.82", "cost:0.5 temp:21.5", '{"cost": 1, "seq": 17}'):
                    await plant.say("p/measurement", payload)
                await until(lambda: len(heard.readings) == 3)
            await until(lambda: plant.payloads("p/status") == ["online", "offline"])
        assert heard.values() == [0.82, 0.5, 1]
        assert heard.seqs == [None, None, 17]
        sent = [json.loads(payload) for payload in plant.payloads("p/setpoint")]
        assert sent == [{"seq": seq, "inputs": {"u": 0.25}} for seq in (17, 18)]
        async with peer(broker) as late:
            await late.say("end", "x")
            await until(lambda: late.payloads("end") and late.payloads("p/status"))
        assert {m for m in late.messages if m[2]} == {("p/status", "offline", True)}


async def test_retained_duplicate_and_overlong_messages_are_counted(broker):
    async with peer(broker) as plant:
        await plant.say("p/measurement", "1", retain=True)
        await until(lambda: plant.messages)
        async with running(native(broker, interval=10)) as (link, heard):
            for payload in ("2", "2", "2", "9" * 70_000, b"\xff\x00", "3"):
                await plant.say("p/measurement", payload)
            await until(lambda: 3 in heard.values())
            link.send(1, {"u": 1})
            await link.flush()
            await plant.say("p/measurement", "3")
            await until(lambda: len(heard.readings) == 3)
    assert heard.values() == [2, 3, 3]
    assert heard.rejected.pop("retained")  # amqtt delivers it more than once
    assert heard.rejected == {"duplicate": 2, "too_long": 1, "binary": 1}


async def test_a_restarted_broker_gets_subscriptions_and_only_the_newest_set_point(broker):
    async with running(native(broker)) as (link, heard):
        broker.kill()
        await until(lambda: not heard.up)
        for seq in range(50):
            link.send(seq, {"u": seq})
        broker.start()
        async with peer(broker) as plant:
            await until(lambda: heard.up)
            link.send(50, {"u": 50})
            await link.flush()
            await plant.say("p/measurement", "4")
            await until(lambda: heard.readings)
    assert [json.loads(text)["seq"] for text in plant.payloads("p/setpoint")] == [50]


async def test_a_frozen_broker_is_noticed_and_gets_no_backlog(broker):
    loop = asyncio.get_running_loop()
    async with peer(broker) as plant, running(native(broker, timeout=1.5)) as (link, heard):
        link.send(0, {"u": 0})
        await link.flush()
        broker.freeze()
        frozen_at, times = loop.time(), [0.0]
        while heard.up:
            times.append(loop.time() - frozen_at)
            link.send(len(times) - 1, {"u": 1})
            await asyncio.sleep(0.002)
        assert "has not answered" in heard.states[-1][1]
        broker.thaw()
        await until(lambda: heard.up)
        link.send(len(times), {"u": 1})
        await link.flush()
        await until(lambda: f'"seq": {len(times)},' in plant.payloads("p/setpoint")[-1])
        await until(lambda: plant.payloads("p/status")[-1] == "online")
    *stale, _ = (json.loads(text)["seq"] for text in plant.payloads("p/setpoint"))
    assert max(times[seq] for seq in stale) < times[-1] / 2


async def test_the_will_tells_of_a_lost_connection(broker):
    async with peer(broker) as plant, running(native(broker)) as (link, _):
        await until(lambda: plant.payloads("p/status"))
        link._connection.abort()
        await until(lambda: plant.payloads("p/status")[:3] == ["online", "offline", "online"])
        await plant.say("p/status", "offline", retain=True)
        await until(lambda: plant.payloads("p/status")[3:][-2:] == ["offline", "online"])


@pytest.mark.parametrize("allowed", [False, True])
async def test_commands_only_if_switched_on_and_never_retained(broker, allowed):
    async with peer(broker) as operator:
        await operator.say("p/command", "resume", retain=True)
        await until(lambda: operator.messages)
        async with running(native(broker, commands=allowed)) as (_, heard):
            heard.refusal = "not now"
            manual = '{"command": "manual", "inputs": {"u": %s}}'
            for payload in ("PAUSE\n", manual % "4", manual % '"four"', b"\xff"):
                await operator.say("p/command", payload)
            await operator.say("p/measurement", "1")
            await until(lambda: heard.readings)
            await until(lambda: len(operator.payloads("p/reply")) == 4 * allowed)
    assert heard.commands == [("pause", None), ("manual", {"u": 4})] * allowed
    assert bool(heard.rejected["retained"]) == allowed
    errors = [json.loads(reply)["error"][:7] for reply in operator.payloads("p/reply")]
    assert errors == ["not now", "not now", "send a ", "send a "] * allowed


async def test_an_absent_broker_is_retried():
    config = tables({"kind": "mqtt", "host": "127.0.0.1", "port": free_port()})
    async with running(config, wait=False) as (_, heard):
        await until(lambda: heard.states)
    assert "Connection refused" in heard.states[0][1]


async def test_a_password_comes_from_the_environment_or_a_file(tmp_path, monkeypatch):
    users, secret = tmp_path / "users", tmp_path / "secret"
    create = [require_tool("mosquitto_passwd"), "-c", "-b"]
    subprocess.run([*create, users, "me", "s3cr3t"], check=True)
    secret.write_bytes(b"\xef\xbb\xbfs3cr3t\r\n")
    with Broker(tmp_path, ["allow_anonymous false", f"password_file {users}"]) as broker:
        from_variable = native(broker, username="me", password_env="TEST_PASSWORD")
        with pytest.raises(LinkError, match="is not set"):
            async with running(from_variable):
                pass
        monkeypatch.setenv("TEST_PASSWORD", "wr0ng")
        with pytest.raises(LinkError, match="refused the login") as refusal:
            async with running(from_variable):
                pass
        assert "wr0ng" not in str(refusal.value)
        monkeypatch.setenv("TEST_PASSWORD", "s3cr3t")
        for config in (from_variable, native(broker, username="me", password_file=str(secret))):
            async with running(config) as (_, heard):
                assert "s3cr3t" not in repr((heard.states, parse_config(config).model_dump()))


async def test_tls_checks_the_broker_and_shows_a_client_certificate(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]
    subprocess.run([require_tool("openssl"), *request.split(), *files], check=True)
    settings = [f"certfile {cert}", f"keyfile {key}", f"cafile {cert}", "require_certificate true"]
    with Broker(tmp_path, settings) as broker:
        trusted = {"ca_file": str(cert), "cert_file": str(cert), "key_file": str(key)}
        async with running(native(broker, **trusted)) as (link, _):
            link.send(1, {"u": 1})
            await link.flush()
        for keys, cause in (
            ({"tls": True}, "certificate verify failed"),
            ({"ca_file": str(cert)}, "hung up|cannot reach"),
            ({}, "hung up"),
        ):
            async with running(native(broker, **keys), wait=False) as (_, heard):
                await until(lambda: heard.states)
            assert any(part in heard.states[0][1] for part in cause.split("|")), heard.states
        with pytest.raises(LinkError, match="cannot load ca_file"):
            async with running(native(broker, ca_file=str(tmp_path / "none"))):
                pass


async def test_steps_are_refused_while_a_daemon_is_online(broker):
    async with peer(broker) as other, running(native(broker)):
        await until(lambda: other.payloads("p/status"))
        (link,) = create_links(parse_config(native(broker)), Heard(), role="step")
        with pytest.raises(LinkError, match="a daemon is running"):
            await asyncio.wait_for(link.run(), 30)
