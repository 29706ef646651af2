import codecs

import pytest

from prli_controller import ConfigError
from prli_controller.config.load import load_config

TEXT = """\
[[inputs]]
name = "tilt"
unit = "µrad"
start = 0.5

[timing]
interval = 0.02
"""


def load(tmp_path, data):
    path = tmp_path / "plant.toml"
    path.write_bytes(data)
    return load_config(path)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        codecs.BOM_UTF16_BE + TEXT.replace("\n", "\r\n").encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, data):
    config = load(tmp_path, data)
    assert (config.inputs[0].unit, config.inputs[0].start) == ("µrad", 0.5)
    assert config.timing.interval == 0.02


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode("cp1252"), "line 3: byte 0xb5 is not UTF-8; save the file as UTF-8"),
        (TEXT.replace("0.5", "0,5").encode(), "line 4.*decimal point, not a comma"),
        (TEXT.replace("0.02", "20ms").encode(), 'line 7.*in quotes, as in "20ms"'),
        (TEXT.replace('"tilt"', "“tilt”").encode(), "line 2.*straight quotes"),
        (TEXT.replace("[[inputs]]", "[inputs]").encode(), "inputs: must be a list"),
        (f"```toml\n{TEXT}```".encode(), "line 1.*Markdown fence"),
        (TEXT.replace("0.02", '"0.02"').encode(), "add a unit.*or leave out the quotes"),
        (f'{TEXT}[cost]\nvalue = "a – b"'.encode(), "use the plain signs"),
        (b"", "inputs: missing"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"#" * (5 << 20), "limit of 4 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, data, message):
    with pytest.raises(ConfigError, match=f"plant.toml: .*{message}"):
        load(tmp_path, data)


@pytest.mark.parametrize("name", ["absent.toml", "."])
def test_a_missing_file_or_a_folder(tmp_path, name):
    with pytest.raises(ConfigError, match="cannot be read"):
        load_config(tmp_path / name)
