"""The document at /api/status."""

from typing import Any

from prli_controller.core.modes import Mode
from prli_controller.daemon.journal.store import RELEASE
from prli_controller.daemon.pilot import Pilot


def describe(pilot: Pilot) -> dict[str, Any]:
    config, tally, writer = pilot.config, pilot.tally, pilot.recorder.writer
    status = {"name": config.name, "version": RELEASE} | pilot.loop.status()
    if pilot.unknown and pilot.loop.mode not in (Mode.PAUSED, Mode.MANUAL, Mode.TRIPPED):
        status["mode"] = Mode.WAITING.value
        status["reason"] = f"no read-back yet of {', '.join(sorted(pilot.unknown))}"
    shown = ("name", "unit", "min", "max", "safe", "max_rate", "resolution")
    return status | {
        "sent": status["sent"] if pilot.has_sent else {},
        "rejected": dict(pilot.loop.rejected + tally.rejected),
        "cost_value": config.cost.value,
        "interval": config.timing.interval,
        "uptime": pilot.clock(),
        "inputs": [{key: getattr(entry, key) for key in shown} for entry in config.inputs],
        "links": {
            name: {
                "kind": config.all_links[name].kind,
                "up": health.up,
                "detail": health.detail,
                "reconnects": health.reconnects,
            }
            for name, health in pilot.health.items()
        },
        "counters": {
            "ticks": tally.ticks,
            "missed_ticks": tally.missed_ticks,
            "readings": tally.readings,
            "trips": tally.trips,
        },
        "journal_problem": writer and writer.problem,
        "events": [event._asdict() for event in pilot.diary.recent],
    }
