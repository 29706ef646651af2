import pytest

from prli_controller.web.access import Access

TOKEN = "0123456789abcdef"
LOCAL = {"Host": "127.0.0.1:8750"}
BEARER = {"Authorization": f"Bearer {TOKEN}"}
OPEN, EXPOSED, LOCKED = Access(True, None), Access(False, None), Access(False, TOKEN)


@pytest.mark.parametrize(
    ("access", "headers", "status"),
    [
        (OPEN, LOCAL, None),
        (OPEN, {"Host": "LocalHost:9000"}, None),
        (OPEN, {"Host": "[::1]:8750"}, None),
        (OPEN, LOCAL | {"Origin": "http://127.0.0.1:8750", "Sec-Fetch-Site": "same-origin"}, None),
        (OPEN, LOCAL | {"Origin": "https://site.example"}, 403),
        (OPEN, LOCAL | {"Origin": "http://127.0.0.1:3000"}, 403),
        (OPEN, LOCAL | {"Origin": "null"}, 403),
        (OPEN, LOCAL | {"Sec-Fetch-Site": "cross-site"}, 403),
        (OPEN, LOCAL | {"Sec-Fetch-Site": "same-site"}, 403),
        (OPEN, {"Host": "site.example:8750", "Origin": "http://site.example:8750"}, 403),
        (OPEN, {"Host": "127.0.0.1.site.example"}, 403),
        (OPEN, {"Host": "[::1"}, 403),
        (OPEN, LOCAL | {"X-Forwarded-For": "192.0.2.1"}, 403),
        (EXPOSED, LOCAL, 403),
        (EXPOSED, LOCAL | {"Authorization": "Bearer "}, 403),
        (LOCKED, LOCAL, 401),
        (LOCKED, LOCAL | {"Authorization": "Bearer wröng\udcff"}, 401),
        (LOCKED, {"Host": "plant.example"} | BEARER, None),
        (LOCKED, LOCAL | BEARER | {"Origin": "https://site.example"}, 403),
        (Access(True, TOKEN), LOCAL, 401),
    ],
)
def test_who_may_command(access, headers, status):
    refusal = access.refuse_command(headers)
    assert (refusal and refusal.status) == status


def test_a_rebound_name_cannot_read_but_a_scraper_on_the_network_can():
    assert OPEN.refuse_reading({"Host": "site.example"}).status == 403
    assert EXPOSED.refuse_reading({"Host": "controller:8750"}) is None
