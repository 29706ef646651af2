"""With other tests, `make test-lowest` runs these on the lowest versions that are declared."""

import pytest
import typer.main
from typer.testing import CliRunner

from prli_controller.cli.main import app
from tests.floors.pins import lowest, pins


def test_every_library_has_a_lowest_version():
    assert lowest("aiohttp>=3.10,<4") == "aiohttp==3.10"
    with pytest.raises(ValueError, match="no lowest version"):
        lowest("rich")
    assert {"typer", "caproto"} < {pin.partition("==")[0] for pin in pins()}


@pytest.mark.parametrize("command", ["", *typer.main.get_command(app).commands])
def test_every_command_shows_its_help_and_refuses_a_wrong_flag(command):
    shown = CliRunner().invoke(app, [*command.split(), "--help"])
    assert (shown.exit_code, shown.output[:6]) == (0, "Usage:")
    assert CliRunner().invoke(app, [*command.split(), "--no-such-flag"]).exit_code == 2
