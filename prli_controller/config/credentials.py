"""How a link names its secrets. They are never held in the config."""

import re
from typing import Any, Self

from pydantic import model_validator

from prli_controller.config.devices import Text
from prli_controller.config.fields import KeyProblem
from prli_controller.config.paths import File
from prli_controller.config.write_budget import LinkBase


def refuse_secret(table: Any, key: str) -> Any:
    if isinstance(table, dict) and key in table:
        raise KeyProblem(key, f"keep it out of this file: use {key}_env or {key}_file")
    return table


def check_secret_source(key: str, variable: str | None, file: str | None) -> None:
    if variable and not re.fullmatch(r"[A-Za-z_]\w*", variable):
        raise KeyProblem(f"{key}_env", "give the variable's name alone, with no $")
    if variable and file:
        raise KeyProblem(f"{key}_file", f"{key}_env is given too; keep one of them")


class Login(LinkBase):
    """A link that may take a user's name and password."""

    username: Text | None = None
    password_env: Text | None = None
    password_file: File | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_password(cls, table: Any) -> Any:
        return refuse_secret(table, "password")

    @model_validator(mode="after")
    def _check_password(self) -> Self:
        check_secret_source("password", self.password_env, self.password_file)
        if (self.password_env or self.password_file) and not self.username:
            raise KeyProblem("username", "missing; a password needs it")
        return self
