"""MQTT devices with their quirks. `level` is the actuator, and `abuse` lists what would harm it."""

import asyncio
import contextlib
import json
import random
import re
import time

from tests.support.links import peer


class Device:
    topics = ()
    report_every = 10
    level = 0

    def __init__(self, second):
        self.second = second
        self.noise = random.Random(1)
        self.levels, self.abuse = [], []

    @contextlib.asynccontextmanager
    async def on(self, broker):
        async with peer(broker, self.topics, self.hear) as client:
            self.say = client.say
            await self.boot()
            reporting = asyncio.create_task(self._keep_reporting())
            try:
                yield self
            finally:
                reporting.cancel()
                with contextlib.suppress(asyncio.CancelledError):
                    await reporting

    async def _keep_reporting(self):
        while True:
            await asyncio.sleep(self.report_every * self.second)
            await self.report()

    async def boot(self):
        pass

    def move(self, level):
        self.level = level
        self.levels.append(level)

    def move_whole(self, text):
        if not re.fullmatch(r"\d+", str(text)):
            self.abuse.append(text)
        self.move(int(float(text)))

    def peak(self, best, width, height, noise=0.1):
        return height / (1 + ((self.level - best) / width) ** 2) + self.noise.gauss(0, noise)


class Tasmota(Device):
    topics = ("cmnd/DEVICE/#",)
    level, best, saves = 25, 62, True

    async def boot(self):
        self.saves = True
        await self.say("tele/DEVICE/LWT", "Online", retain=True)

    def _sensors(self):
        return {"Time": "1970-01-01T00:00:12", "ENERGY": {"Power": round(self.peak(62, 50, 400))}}

    async def report(self):
        await self.say("tele/DEVICE/SENSOR", json.dumps(self._sensors()))

    async def hear(self, topic, payload):
        command = topic.rpartition("/")[2]
        if (command, payload) == ("Status", "10"):
            await self.say("stat/DEVICE/STATUS10", json.dumps({"StatusSNS": self._sensors()}))
        elif (command, payload) == ("SaveData", "0"):
            self.saves = False
            await self.say("stat/DEVICE/RESULT", '{"SaveData":"OFF"}')
        elif command == "Dimmer":
            if payload:
                self.abuse += ["a write to flash"] * self.saves
                self.move_whole(payload)  # a sign would make it relative
            await self.say("stat/DEVICE/RESULT", json.dumps({"POWER": "ON", "Dimmer": self.level}))


class Zigbee2Mqtt(Device):
    topics = ("zigbee2mqtt/DEVICE/set",)
    level, best, cached = 120, 180, 0.0

    async def boot(self):
        await self.say("zigbee2mqtt/DEVICE/availability", '{"state":"online"}', retain=True)

    async def _publish(self):
        state = {"power": self.cached, "state": "ON", "brightness": self.level}
        await self.say("zigbee2mqtt/DEVICE", json.dumps(state))

    async def report(self):
        self.cached = round(self.peak(180, 120, 60, noise=0.03), 2)
        for _ in range(self.noise.choice([1, 1, 5])):
            await self._publish()

    async def hear(self, topic, payload):
        self.move_whole(json.loads(payload)["brightness"])
        await self._publish()


class EspHome(Device):
    topics = ("DEVICE/number/fan/command",)
    level, best, report_every = 30.0, 64, 5

    async def boot(self):
        await self.say("DEVICE/status", "online", retain=True)
        await self.say("DEVICE/number/fan/state", f"{self.level:f}", retain=True)
        await self.say("DEVICE/sensor/temperature/state", "-40.0", retain=True)

    async def report(self):
        reading = f"{70 - self.peak(64, 50, 30, noise=0.03):.1f}"
        payload = self.noise.choices([reading, "nan", "None"], [18, 1, 1])[0]
        await self.say("DEVICE/sensor/temperature/state", payload, retain=True)

    async def hear(self, topic, payload):
        self.abuse += [payload] * bool(float(payload) % 0.5)
        self.move(float(payload))
        await self.say("DEVICE/number/fan/state", f"{self.level:f}", retain=True)


class Shelly(Device):
    topics = ("DIMMER/rpc", "METER/rpc")
    level, best, report_every = 50, 72, 1.3

    async def boot(self):
        self.notified = self.level
        await self.say("DIMMER/online", "true", retain=True)

    def _power(self):
        return round(self.peak(72, 50, 90, noise=0.03), 1)

    async def report(self):
        delta = {"aenergy": {"total": 12.5}} if self.level == self.notified else None
        params = {"ts": time.time(), "switch:0": delta or {"id": 0, "apower": self._power()}}
        self.notified = self.level
        await self.say("METER/events/rpc", json.dumps({"method": "NotifyStatus", "params": params}))

    async def hear(self, topic, payload):
        call, result = json.loads(payload), None
        if (topic, call["method"]) == ("DIMMER/rpc", "Light.Set"):
            self.move_whole(call["params"]["brightness"])
        elif (topic, call["method"]) == ("METER/rpc", "Switch.GetStatus"):
            result = {"id": 0, "output": True, "apower": self._power()}
        await self.say(f"{call['src']}/rpc", json.dumps({"id": call["id"], "result": result}))


class Victron(Device):
    topics = ("R/PORTAL/keepalive", "W/PORTAL/vebus/276/Hub4/L1/AcPowerSetpoint")
    level, best, report_every = 600, 1000, 2
    alive_until, gone_as = 0.0, None

    async def boot(self):
        self.known = {}

    async def report(self):
        loss = 100 + self.level**2 / 10_000
        values = {"Dc/0/Power": round(self.level - loss, 2), "Ac/ActiveIn/L1/P": self.level}
        for path, value in values.items():
            payload = json.dumps({"value": value}) if self.gone_as is None else self.gone_as
            if time.monotonic() < self.alive_until and self.known.get(path) != payload:
                self.known[path] = payload
                await self.say(f"N/PORTAL/vebus/276/{path}", payload)

    async def hear(self, topic, payload):
        if topic.endswith("keepalive"):
            self.alive_until, self.known = time.monotonic() + 60 * self.second, {}
        else:
            self.move_whole(json.loads(payload)["value"])


class OpenDtu(Device):
    topics = ("solar/SERIAL/cmd/#",)
    level, best, report_every, output = 200, 430, 5, 200

    async def boot(self):
        await self.say("solar/SERIAL/status/reachable", "1", retain=True)
        await self.load("430.0")

    async def load(self, state):
        await self.say("homeassistant/sensor/house_load/state", state, retain=True)

    async def report(self):
        await self.say("solar/SERIAL/0/power", f"{self.output + self.noise.gauss(0, 0.5):.1f}")

    async def hear(self, topic, payload):
        self.abuse += [topic] * (not topic.endswith("/limit_nonpersistent_absolute"))
        self.move_whole(payload)  # it would read 1e3 as 1, and nan as 0
        asyncio.get_running_loop().call_later(18 * self.second, setattr, self, "output", self.level)
