"""Turns validation failures into lines that name the key and the fix."""

import difflib
import typing
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from prli_controller.config.fields import KeyProblem, fold_choice

_PLAIN_WORDS = {
    "missing": "missing; add it",
    "list_type": "must be a list: use [[double brackets]] for tables, [a, b] for values",
    "model_type": "must be a table",
    "model_attributes_type": "must be a table",
    "union_tag_not_found": "needs a `kind`",
}


class ConfigError(ValueError):
    """A config that cannot be used. Each line of the message names one key and its fix."""


def explain(error: ValidationError, document: Any, root: type[BaseModel]) -> ConfigError:
    return ConfigError("\n".join(_line(item, document, root) for item in error.errors()[:20]))


def _line(item: ErrorDetails, document: Any, root: type[BaseModel]) -> str:
    place = _place(item["loc"], document)
    cause = item.get("ctx", {}).get("error")
    if isinstance(cause, KeyProblem):
        return f"{place}.{cause.key}: {cause}".lstrip(".")
    if cause is not None:
        message = str(cause)
    elif item["type"] == "extra_forbidden":
        message = _unknown_key(item["loc"], root)
    elif item["type"] in ("too_long", "string_too_long"):
        things = "characters" if isinstance(item["input"], str) else "entries"
        message = f"has {len(item['input'])} {things}, and the limit is {item['ctx']['max_length']}"
    elif item["type"] in ("too_short", "string_too_short"):
        message = "must not be empty"
    elif item["type"] == "union_tag_invalid":
        context = item["ctx"]
        return f"{place}.kind: {context['tag']!r} is unknown; choose {context['expected_tags']}"
    else:
        wording = item["msg"].replace("Input should", "must")
        message = _PLAIN_WORDS.get(item["type"], f"{wording}, not {item['input']!r:.60}")
    return f"{place or 'the config'}: {message}"


def _place(location: tuple[int | str, ...], document: Any) -> str:
    """The key as the user wrote it, without the `kind` that pydantic adds inside a union."""
    place = ""
    for part in location:
        if isinstance(part, int):
            place += f"[{part}]"
            # A lone table or text may stand for a list of one.
            document = document[part] if isinstance(document, list | tuple) else document
        elif not isinstance(document, Mapping):
            place += f".{part}"
        elif part in document or part != fold_choice(document.get("kind")):
            place += f".{part}"
            document = document.get(part)
    return place.lstrip(".")


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _tables_in(argument)


def _unknown_key(location: tuple[int | str, ...], root: type[BaseModel]) -> str:
    tables = [root]
    for part in location[:-1]:
        fields = [table.model_fields[str(part)] for table in tables if part in table.model_fields]
        inner = [table for field in fields for table in _tables_in(field.annotation)]
        of_this_kind = [
            table
            for table in tables
            if "kind" in table.model_fields
            and part in typing.get_args(table.model_fields["kind"].annotation)
        ]
        tables = inner or of_this_kind or tables
    known = sorted({field.alias or key for t in tables for key, field in t.model_fields.items()})
    close = difflib.get_close_matches(fold_choice(str(location[-1])), known, n=1)
    if close:
        return f"unknown key; did you mean `{close[0]}`?"
    return f"unknown key; the keys here are {', '.join(known)}"
