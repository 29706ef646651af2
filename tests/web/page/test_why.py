"""The panels that say why the loop is where it is, and how close that is to harm."""

import json

import pytest
from playwright.sync_api import expect

from tests.support.daemon import Daemon, prli, quadratic
from tests.support.pages import MARKUP, fits_its_width, point_at, tile
from tests.support.tools import wait_for

TABLES = quadratic(interval=0.01) | {
    "cost": {"unit": "W"},
    "signals": [{"name": "distance", "unit": "<i>m</i>", "keep_below": 12.0, "trip_above": 16.0}],
}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    with Daemon(tmp_path_factory.mktemp("why"), TABLES) as daemon:
        daemon.wait_until_settled()
        yield daemon


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def test_a_signal_is_shown_over_time_with_its_room_to_harm(daemon, visit):
    page = visit(daemon.url, width=360)
    expect(tile(page, "Cost")).to_contain_text(" W")
    expect(page.locator("#listed .reading")).to_contain_text(" <i>m</i>")
    margins = ["keep below 1212 <i>m</i> to spare", "trip above 1616 <i>m</i> to spare"]
    expect(page.locator(".margins li")).to_have_text(margins)
    page.get_by_label("Search", exact=True).check()
    wait_for(lambda: (point_at(page, "#listed", 0) or 0) > 3, "the start, far from the optimum")
    assert point_at(page, "#listed", 1) < 1.5
    assert fits_its_width(page)
    assert page.locator("i").count() == 0


def test_the_same_signal_is_in_the_metrics_the_status_and_the_export(daemon):
    daemon.command("pause")
    value = daemon.wait_ticks(20)["signals"]["distance"]
    assert daemon.metric("prli_signal", signal="distance") == pytest.approx(value)
    assert daemon.metric("prli_signal_level", signal="distance", level="trip_above") == 16
    line = f"signal distance = {value:.6g} <i>m</i>, keep_below 12 ({12 - value:.4g} to spare), "
    assert line in prli("status", daemon.url).stdout
    assert prli("export", daemon.data).stdout.split("\n")[0].endswith(",signal.distance")
    daemon.command("resume")


def test_what_the_search_says_is_shown_as_text_and_a_dash_where_it_says_nothing(daemon, visit):
    curve = {"at": [0, 1, 2], "cost": [5, 4, 7], "error": [1, None, 1], "readings": [[1, 4.2]]}
    limit = {"signal": "distance", "side": "below", "level": 3, "binds": True, "worth": 0.25}
    status = daemon.status() | {
        "model": {"u1": curve},
        "last_jump": MARKUP,
        "limits": [limit, limit | {"binds": False}],
        "signals": {"distance": 17.5},
    }
    page = visit(daemon.url)
    page.route("**/api/status", lambda route: route.fulfill(body=json.dumps(status)))
    expect(page.locator("#last-jump")).to_have_text(MARKUP)
    expect(page.locator("#binding li")).to_have_text(
        "Held back by keeping distance below 3 <i>m</i>. "
        "Relaxing that would gain about 0.25 W per <i>m</i>."
    )
    expect(page.locator(".margins li").last).to_contain_text("1.5 <i>m</i> beyond")
    expect(page.locator("#models figure:visible")).to_have_count(1)
    assert [point_at(page, "#models", share) for share in (0, 0.5, 1)] == [5, 4, 7]

    unknown = ("model", "last_jump", "phase", "best", "gain", "gain_error", "lag", "noise")
    status |= dict.fromkeys(unknown) | {"limits": [], "period": 0, "signals": {"distance": None}}
    expect(page.locator("#no-model")).to_be_visible()
    expect(page.locator("#models")).to_be_hidden()
    assert page.locator("#findings dd").all_text_contents()[:4:3] == ["–", "–"]
    assert tile(page, "Gain").text_content() == page.locator(".reading").text_content() == "–"
    assert page.locator("img, i").count() == 0
