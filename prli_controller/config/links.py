"""The `link` tables."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field

from prli_controller.config.fields import AnyCaseKind, Table
from prli_controller.config.plant import Input, Signal


class SerialLink(Table):
    kind: Literal["serial"]
    port: str


class SimLink(Table):
    kind: Literal["sim"]
    plant: str
    options: dict[str, Any] = Field(default_factory=dict)


LinkTable = Annotated[SerialLink | SimLink, Field(discriminator="kind"), AnyCaseKind]


def check_wiring(
    links: Mapping[str, LinkTable], inputs: Sequence[Input], signals: Sequence[Signal]
) -> None:
    """Raise KeyProblem where a mapping does not suit its link."""
