"""Reads secrets, and keeps them out of messages."""

import codecs
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from prli_controller.links.base import LinkError

_MOST_BYTES = 16384
_SECRET_KEY = re.compile(r"pass|pwd|secret|token|key|credential|auth", re.IGNORECASE)
_LOGIN_IN_URL = re.compile(r"(?<=://)[^/\s]+(?=@)")


def read_secret(key: str, variable: str | None, file: str | None) -> str | None:
    """What the config's `KEY_env` or `KEY_file` leads to."""
    if variable:
        if variable not in os.environ:
            # The name is left out, in case it is the secret itself.
            raise LinkError(f"the variable that {key}_env names is not set")
        return os.environ[variable]
    if file:
        try:
            with open(file, "rb") as source:
                data = source.read(_MOST_BYTES)
            # PowerShell's `>` writes UTF-16.
            is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            return re.split(r"[\r\n]", data.decode("utf-16" if is_wide else "utf-8-sig"))[0]
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", "it is not UTF-8")
            raise LinkError(f"cannot read {key}_file {file}: {reason}") from None
    return None


def secrets_in(options: Mapping[str, Any]) -> Iterator[str]:
    """The values of the options whose names suggest a secret."""
    for key, value in options.items():
        if isinstance(value, Mapping):
            yield from secrets_in(value)
        elif isinstance(value, str) and value and _SECRET_KEY.search(key):
            yield value


def conceal(text: str, secrets: set[str]) -> str:
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***").replace(repr(secret)[1:-1], "***")
    return _LOGIN_IN_URL.sub("***", text)
