"""Finds a user's driver. `check_driver` only reads it, since an import may open the instrument."""

import ast
import hashlib
import importlib
import importlib.machinery
import importlib.util
import inspect
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from prli_controller.config.drivers import PythonLink
from prli_controller.links.base import LinkError


def short_name(table: PythonLink) -> str:
    return os.path.basename(table.driver)


def check_driver(table: PythonLink) -> None:
    """Raises LinkError if the driver is not there, or is not valid Python."""
    place, _, name = table.driver.rpartition(":")
    if not place.endswith(".py"):
        package = place.partition(".")[0]
        beside = importlib.machinery.PathFinder.find_spec(package, [table.folder or os.getcwd()])
        if not (beside or package in sys.modules or importlib.util.find_spec(package)):
            raise LinkError(
                f"driver: no module {package!r} is installed or lies beside the config; "
                'a file is named as "file.py:Class"'
            )
        return
    try:
        tree = ast.parse(Path(place).read_bytes(), place)
    except OSError as error:
        raise LinkError(f"driver: cannot read {place}: {error.strerror}") from None
    except (SyntaxError, ValueError, RecursionError) as error:
        raise LinkError(f"driver: {place} is not valid Python: {error}") from None
    bound = {_name_bound_by(node) for node in ast.walk(tree)}
    if not bound & {name, "*"}:
        classes = ", ".join(node.name for node in tree.body if isinstance(node, ast.ClassDef))
        raise LinkError(f"driver: {place} has no {name}; its classes are: {classes or 'none'}")


def _name_bound_by(node: ast.AST) -> str | None:
    if isinstance(node, ast.alias):
        return node.asname or node.name
    if isinstance(node, ast.Name):
        return node.id
    return node.name if isinstance(node, ast.ClassDef | ast.FunctionDef) else None


def load_driver(table: PythonLink, needs: Sequence[str]) -> Callable[..., Any]:
    """The class, with the methods that it `needs`. Raises LinkError for a mistake in the code."""
    check_driver(table)
    place, _, name = table.driver.rpartition(":")
    is_file = place.endswith(".py")
    # At the end of the path, so that a file named serial.py hides no library.
    folder = os.path.dirname(place) if is_file else table.folder or os.getcwd()
    if folder not in sys.path:
        sys.path.append(folder)
    try:
        module = _import_file(place) if is_file else importlib.import_module(place)
    except (ImportError, SyntaxError, NameError) as error:
        raise LinkError(f"driver: cannot import {place}: {error}") from None
    make: Callable[..., Any] | None = getattr(module, name, None)
    if not callable(make):
        raise LinkError(f"driver: {place} has no class {name}")
    for method in needs if isinstance(make, type) and not hasattr(make, "__getattr__") else ():
        if not hasattr(make, method):
            raise LinkError(f"driver: {name} has no method {method}()")
    _check_options(make, name, table.options)
    return make


def _check_options(make: Callable[..., Any], name: str, options: dict[str, Any]) -> None:
    try:
        signature = inspect.signature(make)
    except ValueError:  # a class from an extension module
        return
    try:
        signature.bind(**options)
    except TypeError as error:
        takes = ", ".join(signature.parameters) or "none"
        raise LinkError(f"options: {name}() {error}; its options are: {takes}") from None


def _import_file(path: str) -> ModuleType:
    """Once for each file, as any import."""
    name = f"_prli_driver_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        assert spec.loader is not None
        # Dataclasses look their module up by name while it is being run.
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
