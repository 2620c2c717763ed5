"""The paths by which pickles name our functions and classes.

A pickle stores a module's name, and imports it when it is loaded. So new pickles get public paths,
which never change, and the private paths that old pickles hold are kept as aliases.
"""

import functools
import importlib
import sys
from collections.abc import Callable
from importlib.machinery import PathFinder
from types import FunctionType, ModuleType
from typing import Any


def with_public_paths(package: str, get: Callable[[str], Any]) -> Callable[[str], Any]:
    """Wrap a package's `__getattr__`, so that its functions claim to be defined in the package.

    A class sets its own `__module__`, since its instances can exist before it is looked up.
    """

    def get_public(name: str) -> Any:
        if isinstance(thing := get(name), FunctionType):
            thing.__module__ = package
        return thing

    return get_public


def _resolve(module: str, moved: dict[str, str], name: str) -> Any:
    if (path := moved.get(f"{module}.{name}")) is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, _, new_name = path.rpartition(".")
    return getattr(importlib.import_module(home), new_name)


def keep_old_paths(moved: dict[str, str]) -> None:
    """`moved` maps old paths, in modules that are gone, to new ones. It imports nothing."""
    for path in moved:
        name = path.rpartition(".")[0]
        sys.modules[name] = alias = ModuleType(name, "An alias, for old pickles.")
        vars(alias)["__getattr__"] = functools.partial(_resolve, name, moved)
        # Python imports the folder first. One that is gone as well needs a stand-in.
        package, _, folder = (parent := name.rpartition(".")[0]).partition(".")
        if folder and not PathFinder.find_spec(parent, sys.modules[package].__path__):
            sys.modules[parent] = ModuleType(parent)
            sys.modules[parent].__path__ = []
