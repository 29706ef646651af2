"""An IOC with a mirror whose best pitch is 0.7. Its one argument is its PVs' prefix."""

import math
import sys

from caproto import AlarmSeverity, AlarmStatus
from caproto.server import PVGroup, pvproperty, run


class Mirror(PVGroup):
    pitch = pvproperty(name="PITCH", value=-0.5, lower_ctrl_limit=-2, upper_ctrl_limit=2)
    flux = pvproperty(name="FLUX", value=math.exp(-0.36), read_only=True, alarm_group="flux")
    steps = pvproperty(name="STEPS", value=0)
    label = pvproperty(name="LABEL", value="mirror")
    severity = pvproperty(name="SEVERITY", value=0)

    @pitch.putter
    async def pitch(self, instance, value):
        await self.flux.write(math.exp(-(((value - 0.7) / 2) ** 2)))

    @severity.putter
    async def severity(self, instance, value):
        await self.flux.alarm.write(status=AlarmStatus.COMM, severity=AlarmSeverity(value))


run(Mirror(prefix=sys.argv[1]).pvdb, interfaces=["127.0.0.1"])
