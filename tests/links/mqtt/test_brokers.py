"""Brokers that take less than Mosquitto does by default, and devices' status topics."""

import pytest

from prli_controller.links.mqtt.availability import Availability
from prli_controller.links.mqtt.client import Connection
from tests.support.broker import Broker
from tests.support.links import peer, running, tables, until


def mqtt(broker, **keys):
    return {"kind": "mqtt", "host": broker.host, "port": broker.port, "prefix": "p"} | keys


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize(
    ("setting", "note"), [("retain_available false", "without a will"), ("max_qos 0", "QoS 0")]
)
async def test_a_broker_that_refuses_the_will(tmp_path, protocol, setting, note):
    with Broker(tmp_path, [setting]) as broker:
        config = tables(mqtt(broker, protocol=protocol), [{"safe": 0}])
        async with peer(broker) as plant, running(config) as (link, heard):
            link.send(1, {"u": 0})
            await link.flush()
            await until(lambda: plant.payloads("p/setpoint"))
    assert [up for up, _ in heard.states] == [True]
    assert note in heard.states[0][1]


async def test_subscriptions_go_eight_at_a_time(tmp_path, monkeypatch):
    sizes, subscribe = [], Connection.subscribe

    async def counted(self, filters):
        sizes.append(len(filters))
        return await subscribe(self, filters)

    monkeypatch.setattr(Connection, "subscribe", counted)
    signals = [{"name": f"s{k}", "topic": f"t/{k}"} for k in range(17)]
    with Broker(tmp_path) as broker:
        async with (
            peer(broker) as plant,
            running(tables(mqtt(broker), signals=signals)) as (_, heard),
        ):
            for k in range(17):
                await plant.say(f"t/{k}", "1")
            await until(lambda: len(heard.readings) == 17)
    assert sizes == [8, 8, 3]


async def test_then_follows_each_write(tmp_path):
    entry = {"topic": "limit", "then": ["apply", 'log {"to": $value}']}
    with Broker(tmp_path) as broker:
        async with peer(broker) as device, running(tables(mqtt(broker), [entry])) as (link, _):
            link.send(1, {"u": 5})
            await until(lambda: device.payloads("log"))
    sent = [message[:2] for message in device.messages if message[0] != "p/status"]
    assert sent == [("limit", "5"), ("apply", ""), ("log", '{"to": 5}')]


async def test_a_held_value_is_fetched_again_when_the_device_is_back_but_a_guard_is_not(tmp_path):
    held = {"hold": True}
    signals = [held | {"topic": "load"}, held | {"name": "t", "topic": "t", "trip_above": 9}]
    with Broker(tmp_path, mosquitto=True) as broker:
        async with peer(broker) as device:
            for topic in ("t", "load"):
                await device.say(topic, "5", retain=True)
            await until(lambda: len(device.messages) == 2)
            config = tables(mqtt(broker, availability=["a", "b"]), signals=signals)
            async with running(config) as (_, heard):
                for word in ("0", "1"):
                    await device.say("b", word)
                await until(lambda: heard.values() == [5, 5])
    assert [up for up, _ in heard.states] == [True, False, True]
    assert heard.values("t") == [5]


@pytest.mark.parametrize(
    ("payload", "state"),
    [
        *[(word, "gone") for word in (b"Offline", b"not connected", b"DISCONNECTED", b"0", b"")],
        *[(word, "gone") for word in (b"OFF", b"connection lost", b"unreachable", b'"dead"')],
        *[(b'{"%s": %s}' % pair, "gone") for pair in ((b"value", b"null"), (b"online", b"false"))],
        *[(word, "there") for word in (b"Online", b"1", b"true", b"ready", b'{"state":"online"}')],
        *[(word, "unknown") for word in (b"kaputt", b'{"x": 1}', b"\xff")],
    ],
)
def test_what_a_status_word_means(payload, state):
    availability = Availability(["t"])
    availability.hear("t", payload, True, 0.0)
    assert (
        "gone" if availability.why_gone else "unknown" if availability.doubt else "there"
    ) == state


@pytest.mark.parametrize(
    ("word", "times", "restarts"),
    [
        (b"online", [100, 5000], [True, True]),
        (b"online", [5, 10, 15], [True, False, False]),
        (b"online", [300, 600, 900], [True, True, False]),
        (b"1", [5, 5000], [False, False]),
    ],
)
def test_only_a_lone_online_is_a_restart(word, times, restarts):
    availability = Availability(["t"])
    assert [availability.hear("t", word, False, t) for t in times] == restarts


async def test_a_restart_is_an_outage_where_the_input_can_be_read_back(tmp_path):
    inputs = [{"topic": "set", "read_back": {"topic": "state"}}]
    with Broker(tmp_path) as broker:
        config = tables(mqtt(broker, availability="lwt"), inputs)
        async with peer(broker) as device, running(config) as (link, heard):
            link.send(1, {"u": 63})
            await link.flush()
            await device.say("lwt", "online")
            await until(lambda: [up for up, _ in heard.states] == [True, False, True])
            link.send(2, {"u": 1})
            await until(lambda: "1" in device.payloads("set"))
    assert device.payloads("set") == ["63", "1"]
