"""Files that a link names. Relative paths start from the config's folder."""

import os
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo

from prli_controller.config.devices import Text


def beside_config(path: str, info: ValidationInfo) -> str:
    if not path.isprintable():
        raise ValueError("holds a control character; put a path with backslashes in single quotes")
    base = (info.context or {}).get("base")
    path = os.path.expanduser(path)
    return os.path.abspath(os.path.join(base, path)) if base else path


def _locate_python_file(name: str, info: ValidationInfo) -> str:
    path, _, attribute = name.rpartition(":")
    return f"{beside_config(path, info)}:{attribute}" if path.endswith(".py") else name


File = Annotated[Text, AfterValidator(beside_config)]
PythonName = Annotated[Text, AfterValidator(_locate_python_file)]
"""Something in Python code, as `file.py:name` or `module:name`."""
