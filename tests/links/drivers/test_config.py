import json
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from prli_controller.config.errors import ConfigError
from prli_controller.config.load import parse_config
from prli_controller.config.requests import plan_requests
from prli_controller.links.drivers.native_types import Limits
from tests.support.links import tables

PYTHON = {"kind": "python", "driver": "a.py:B"}
HTTP = {"kind": "http", "url": "http://192.0.2.7"}
EPICS = {"kind": "epics"}
OPCUA = {"kind": "opcua", "url": "opc.tcp://192.0.2.7:4840"}
SET = {"path": "/set"}


@pytest.mark.parametrize(
    ("link", "inputs", "message"),
    [
        (PYTHON | {"driver": "stage.py"}, [{}], 'link.driver: write "file.py:Class"'),
        (PYTHON, [{"pv": "A"}], "inputs[0].pv: is for epics links"),
        (HTTP | {"url": "192.0.2.7"}, [SET], "link.url: give a scheme and a host"),
        (HTTP | {"url": "http://a:99999"}, [SET], "link.url: give a scheme and a host"),
        (HTTP | {"url": "http://me:hunter2@a"}, [SET], "link.url: must hold no user"),
        (HTTP | {"url": "http://a/?key=hunter2"}, [SET], "link.url: must hold no user"),
        (HTTP | {"token": "hunter2"}, [SET], "link.token: keep it out of this file"),
        (HTTP | {"token_env": "$hunter2"}, [SET], "link.token_env: give the variable's name"),
        (HTTP | {"token_header": "Key"}, [SET], "link.token_env: missing"),
        (HTTP | {"ca_file": "ca.pem"}, [SET], "link.url: ca_file is given"),
        (HTTP, [{}], "inputs[0].path: missing"),
        (HTTP, [{"path": "http://elsewhere/"}], "inputs[0].path: give what follows"),
        (HTTP, [SET | {"body": '{"a": 1}'}], "inputs[0].body: put $value"),
        (HTTP, [SET | {"body": "{a: $value}"}], "inputs[0]: a body starts as JSON"),
        (HTTP, [SET | {"method": "GET"}], "inputs[0].method: a GET has no body"),
        (HTTP, [SET | {"method": "SEND"}], "inputs[0].method: choose from"),
        (HTTP, [SET | {"body": "$value"}] * 2, "inputs[1].path: input 'u' is written in the same"),
        (HTTP, [{"path": "/a?$value", "read_back": True}], "read_back.path: give a path that only"),
        (HTTP, [SET | {"then": ["/restart"]}], "inputs[0]: write each line of `then` as"),
        (EPICS, [{"pv": "A"}], "signals: add one named 'cost', with its `pv`"),
        (EPICS, [{"pv": "A B"}], "inputs[0].pv: give the PV's name alone"),
        (OPCUA, [{"node": "Pump.Speed"}], "inputs[0].node: give a node id"),
        (OPCUA | {"password": "hunter2"}, [{}], "link.password: keep it out of this file"),
        (OPCUA | {"password_env": "A"}, [{}], "link.username: missing"),
        (OPCUA | {"policy": "Basic256Sha256"}, [{}], "link.cert_file: missing"),
        (OPCUA | {"cert_file": "a", "key_file": "b"}, [{}], "link.server_cert_file: missing"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is_repeated(link, inputs, message):
    with pytest.raises(ConfigError) as refusal:
        parse_config(tables(link, inputs))
    assert message in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


def test_two_inputs_cannot_share_a_pv():
    with pytest.raises(ConfigError, match="input 'u' is written there too"):
        parse_config(tables(EPICS, [{"pv": "A"}] * 2, [{"pv": "B"}]))


KEYS = st.sampled_from("abc")
BODIES = st.tuples(KEYS, st.dictionaries(KEYS, st.integers(0, 1), max_size=2), st.booleans())


@given(st.lists(BODIES, min_size=1, max_size=3, unique_by=repr))
def test_shared_requests_say_all_that_each_body_says(shapes):
    def body(shape, value):
        key, constants, nested = shape
        return {"params": constants | {key: value}} if nested else constants | {key: value}

    def holds(whole, part):
        if isinstance(part, dict):
            return all(key in whole and holds(whole[key], part[key]) for key in part)
        return whole == part

    templates = [
        json.dumps(body(shape, "$value")).replace('"$value"', "$value") for shape in shapes
    ]
    inputs = [SET | {"body": " " * index + text} for index, text in enumerate(templates)]
    requests = plan_requests(parse_config(tables(HTTP, inputs)).inputs)
    numbers = {"u": "10", "v": "20", "w": "30"}
    for name, shape in zip(numbers, shapes, strict=False):
        (request,) = (each for each in requests if name in each.marks.values())
        sent = json.loads(request.fill(request.body, numbers))
        assert holds(sent, body(shape, int(numbers[name])))


@given(st.floats(-1e4, 1e4), st.floats(1, 1e4), st.floats(0, 1), st.sampled_from("fh"))
def test_a_value_fitted_to_a_type_stays_within_the_limits(low, span, share, code):
    limits = Limits(u=(low, low + span + 1))
    for value in (*limits["u"], low + share * span):
        fitted = limits.fit("u", value, {"f": "float32", "h": "int16"}[code])
        assert struct.unpack(code, struct.pack(code, fitted))[0] == fitted
        assert low <= fitted <= low + span + 1
        assert abs(fitted - value) <= (1 if code == "h" else 0.004)
