"""The tables of the links that run a driver."""

import os
import re
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PrivateAttr, ValidationInfo, model_validator

from prli_controller.config.credentials import Login, check_secret_source, refuse_secret
from prli_controller.config.devices import Text
from prli_controller.config.fields import AnyCase, Duration, KeyProblem
from prli_controller.config.paths import File, PythonName
from prli_controller.config.write_budget import LinkBase


def _check_driver(driver: str) -> str:
    place, _, name = driver.rpartition(":")
    is_module = all(part.isidentifier() for part in place.split("."))
    if not name.isidentifier() or not (is_module or place.endswith(".py")):
        raise ValueError('write "file.py:Class" or "module:Class"')
    return driver


def _url(*schemes: str, example: str) -> AfterValidator:
    def check(url: str) -> str:
        # No message repeats the URL, which may hold a secret.
        if "@" in url or "?" in url:
            raise ValueError("must hold no user name, password or query; remove them")
        try:
            parts = urlsplit(url)
            is_whole = parts.scheme in schemes and parts.hostname and parts.port != 0
        except ValueError:
            is_whole = False
        if not is_whole or not url.isprintable() or re.search(r"[\s#\\]", url):
            raise ValueError(f'give a scheme and a host, as in "{example}"')
        return url

    return AfterValidator(check)


class DriverTable(LinkBase):
    timeout: Annotated[Duration, Field(le=3600)] = 5.0


class PythonLink(DriverTable):
    kind: Literal["python"]
    driver: Annotated[PythonName, AfterValidator(_check_driver)]
    options: dict[str, Any] = Field(default_factory=dict)
    _folder: str | None = PrivateAttr(None)

    @property
    def folder(self) -> str | None:
        """The config's folder, in which a module is looked for too."""
        return self._folder

    @model_validator(mode="after")
    def _note_folder(self, info: ValidationInfo) -> Self:
        if base := (info.context or {}).get("base"):
            self._folder = os.path.realpath(base)
        return self


class HttpLink(DriverTable, Login):
    kind: Literal["http"]
    url: Annotated[Text, _url("http", "https", example="http://192.0.2.7")]
    token_env: Text | None = None
    token_file: File | None = None
    token_header: Text | None = None
    ca_file: File | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_token(cls, table: Any) -> Any:
        return refuse_secret(table, "token")

    @model_validator(mode="after")
    def _check_credentials(self) -> Self:
        check_secret_source("token", self.token_env, self.token_file)
        if self.token_header and not re.fullmatch(r"[A-Za-z0-9_-]+", self.token_header):
            raise KeyProblem("token_header", 'give the header\'s name alone, such as "X-API-Key"')
        if self.token_header and not (self.token_env or self.token_file):
            raise KeyProblem("token_env", "missing; token_header needs it, or token_file")
        if self.username and not (self.username.isprintable() and ":" not in self.username):
            raise KeyProblem("username", "give the name alone; the password is in password_env")
        if self.username and (self.token_env or self.token_file) and not self.token_header:
            raise KeyProblem("username", "a token is given too; keep one of them")
        if self.ca_file and urlsplit(self.url).scheme != "https":
            raise KeyProblem("url", "ca_file is given, so it must start with https://")
        return self


class EpicsLink(DriverTable):
    kind: Literal["epics"]


class OpcUaLink(DriverTable, Login):
    kind: Literal["opcua"]
    url: Annotated[Text, _url("opc.tcp", example="opc.tcp://192.0.2.7:4840")]
    cert_file: File | None = None
    key_file: File | None = None
    server_cert_file: File | None = None
    policy: Annotated[
        Literal["basic256sha256", "aes128_sha256_rsaoaep", "aes256_sha256_rsapss"], AnyCase
    ] = "basic256sha256"

    @model_validator(mode="after")
    def _check_credentials(self) -> Self:
        files = ("cert_file", "key_file", "server_cert_file")
        if self.model_fields_set & {*files, "policy"}:
            for key in files:
                if getattr(self, key) is None:
                    raise KeyProblem(key, f"missing; encryption needs {', '.join(files)}")
        return self
