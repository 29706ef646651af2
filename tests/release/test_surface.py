"""A later release may add to the public surface of 1.0.0, but takes nothing from it."""

import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from prli_controller import Controller
from tests.release import surface
from tests.release.recording import RELEASED
from tests.support.daemon import Daemon, quadratic

PINNED = json.loads((RELEASED / "surface.json").read_text())


def missing(part, present):
    assert PINNED[part]
    return sorted(set(PINNED[part]) - set(present))


@pytest.mark.parametrize("part", ["python_names", "prli_flags", "prli_sim_flags", "config_keys"])
def test_released_names_remain(part):
    assert missing(part, getattr(surface, part)()) == []


def test_released_calls_need_no_new_argument():
    released = set(PINNED["python_names"])
    required = {line for path, line in surface.required_arguments() if path in released}
    assert sorted(required - set(PINNED["required_arguments"])) == []


def test_the_controllers_status_keeps_its_keys():
    assert missing("controller_status_keys", Controller.from_config(quadratic()).status()) == []


def test_the_daemon_keeps_its_routes_status_keys_and_metrics(tmp_path):
    with Daemon(tmp_path, quadratic()) as daemon:
        status = daemon.wait_mode("seeking")
        pages = {}
        for path in ("/", "/healthz", "/metrics", "/api/history", "/api/history?span=recent"):
            code, pages[path] = daemon.request("GET", path)
            assert code == 200, path
        for name in ("pause", "resume", "reset", "reload"):
            daemon.command(name)
        assert daemon.command("manual", {"inputs": {"u1": 1.0}})["mode"] == "manual"
    families = text_string_to_metric_families(pages["/metrics"])
    assert missing("status_keys", surface.status_keys(status)) == []
    assert missing("history_keys", json.loads(pages["/api/history"])) == []
    assert missing("metric_names", surface.metric_names(families)) == []
