"""Importing policies and users' functions by name, with errors that say what is in the way."""

import functools
import hashlib
import importlib
import importlib.util
import os
import sys
import types
from pathlib import Path
from typing import Any

from ma_gym._experiments.records.file_digest import file_digest
from ma_gym._policies.user_code import describe_error
from ma_gym._problem.functions import Objective

_PROJECT_ROOT = Path(__file__).parents[3]  # holds ma_gym, baselines and agents
_AGENTS_EXTRA = ("torch", "stable_baselines3", "tensorboard")  # what ".[agents]" installs
_GENERIC_PACKAGES = ("agents", "baselines")  # ours, with names that a user's folder may have too


def install_hint(extra: str) -> str:
    """For an error: how to install one of the project's extras."""
    return f'in your clone of movable-antenna-gym, run: pip install ".[{extra}]"'


def _shadowing_path(package: str) -> str | None:
    """Where `package` comes from, if that is not this project."""
    spec = importlib.util.find_spec(package)
    if spec is None:
        return None
    places = list(spec.submodule_search_locations or [spec.origin or "?"])
    return None if _PROJECT_ROOT / package in map(Path, places) else places[0]


def import_object(reference: str) -> Any:
    """Import "module" or "module:attribute" from an installed package."""
    name, _, attribute = reference.partition(":")
    package = name.partition(".")[0]
    if package in _GENERIC_PACKAGES and (place := _shadowing_path(package)):
        raise ImportError(
            f"{place} shadows movable-antenna-gym's own {package!r} package; rename it, or run "
            "from another folder"
        )
    try:
        return _attribute(importlib.import_module(name), attribute)
    except ModuleNotFoundError as error:
        if error.name in _AGENTS_EXTRA:
            hint = install_hint("agents")
            raise ImportError(f"agents need {error.name}, which is missing; {hint}") from None
        raise


def import_users_object(reference: str) -> Any:
    """Import a user's "file.py:attribute", or "module:attribute" from the working folder too."""
    name, _, attribute = reference.rpartition(":")
    package = name.partition(".")[0]
    is_file = name.endswith(".py")
    folder = os.path.dirname(name) if is_file else os.getcwd()
    if folder not in sys.path:
        sys.path.append(folder)  # last, so that it shadows nothing
    try:
        module = _run_file(name, file_digest(name)) if is_file else importlib.import_module(name)
        return _attribute(module, attribute)
    except Exception as error:
        is_shadowed = package in _GENERIC_PACKAGES and Path(package).is_dir()
        hint = f"; movable-antenna-gym's {package!r} shadows your folder, so rename yours"
        cause = describe_error(error, (package,)) + (hint if is_shadowed else "")
        raise ImportError(f"cannot load {reference!r}: {cause}") from error


def absolute_reference(reference: str) -> str:
    """A "file.py:attribute" with a path that holds in any process; a module's as it is."""
    file, _, attribute = reference.rpartition(":")
    if not file.endswith(".py"):
        return reference
    if not os.path.isfile(file):
        raise FileNotFoundError(f"the file {file} does not exist")
    return f"{Path(file).resolve()}:{attribute}"


class ImportedFunction:
    """A user's function that a command line named. Another process imports it by that name."""

    def __init__(self, reference: str) -> None:
        file, _, attribute = reference.rpartition(":")
        self.text = reference
        self._absolute_reference = absolute_reference(reference)
        self.__wrapped__ = import_users_object(self._absolute_reference)
        if not callable(self.__wrapped__):
            raise ValueError(f"{reference} is {type(self.__wrapped__).__name__}; name a function")
        self.__module__ = Path(file).name.removesuffix(".py")
        self.__qualname__ = attribute
        self.__name__ = attribute.rpartition(".")[2]

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return ImportedFunction, (self._absolute_reference,)

    def __repr__(self) -> str:
        return f"{self.__module__}:{self.__qualname__}"


def as_imported(value: Any) -> ImportedFunction | None:
    """The function that a command line named, if a setting's value is or holds one."""
    function = value.function if isinstance(value, Objective) else value
    return function if isinstance(function, ImportedFunction) else None


@functools.cache
def _run_file(path: str, content_digest: str) -> types.ModuleType:
    """Run a file as a module. The digest is part of the cache's key, so an edit runs it again."""
    name = Path(path).stem.replace(".", "_")
    if (loaded := sys.modules.get(name)) is not None:
        owner = getattr(loaded, "__file__", None)
    else:
        owner = getattr(importlib.util.find_spec(name), "origin", path)
    if owner != path:  # the name is another module's, such as that of a file called random.py
        name += f"_{hashlib.sha256(path.encode()).hexdigest()[:8]}"
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = path
    exec(compile(Path(path).read_bytes(), path, "exec"), vars(module))
    return module


def _attribute(module: Any, path: str) -> Any:
    """Follow a dotted path of attributes, which may be empty."""
    return functools.reduce(getattr, filter(None, path.split(".")), module)
