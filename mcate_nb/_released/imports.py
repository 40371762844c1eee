"""Answers the imports of released names that have since moved, and the pickles that use them.

`names.json` lists what each released module exported. A table in `moves/` gives a released module its `homes`, the
modules that now hold the names that it lacks, and says which of them were `renamed`. `arguments.json` lists, by
today's module and function, the arguments that were released under another name.
"""

import json
import sys
import tomllib
from collections.abc import Callable, Mapping
from functools import wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

HERE = Path(__file__).parent
RELEASED: dict[str, list[str]] = json.loads((HERE / "names.json").read_text(encoding="utf-8"))
ARGUMENTS: dict[str, dict[str, dict[str, str]]] = json.loads((HERE / "arguments.json").read_text(encoding="utf-8"))
MOVES: dict[str, dict[str, Any]] = {
    module: move
    for table in sorted(HERE.glob("moves/*.toml"))
    for module, move in tomllib.loads(table.read_text(encoding="utf-8")).items()
}


def _old_name(module: str, name: str) -> Any:
    """What `name` in the released `module` is now. A private name counts, since a pickle may hold one."""
    is_private = name.startswith("_") and not name.startswith("__")
    if is_private or name in RELEASED[module]:
        new_name = MOVES[module].get("renamed", {}).get(name, name)
        for home in MOVES[module]["homes"]:
            found = import_module(f"mcate_nb.{home}")
            if (home, new_name) != (module, name) and hasattr(found, new_name):
                return getattr(found, new_name)
    raise AttributeError(f"module 'mcate_nb.{module}' has no attribute {name!r}")


def _with_old_keywords(function: Callable[..., Any], renamed: Mapping[str, str]) -> Callable[..., Any]:
    @wraps(function)
    def accepting(*args: Any, **kwargs: Any) -> Any:
        return function(*args, **{renamed.get(name, name): value for name, value in kwargs.items()})

    vars(accepting)["old_keywords"] = renamed
    return accepting


def _accept_old_keywords(module: ModuleType, functions: Mapping[str, Mapping[str, str]]) -> None:
    for path, renamed in functions.items():
        kind, _, name = path.rpartition(".")
        owner = getattr(module, kind) if kind else module
        found = vars(owner)[name]
        if isinstance(found, classmethod):
            setattr(owner, name, classmethod(_with_old_keywords(found.__func__, renamed)))
        else:
            setattr(owner, name, _with_old_keywords(found, renamed))


class _WithOldNames(Loader):
    """Loads a module, if it still exists, and lets it answer to the names that it has lost."""

    def __init__(self, real: Loader | None) -> None:
        self.real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self.real, name)  # such as get_source, for tracebacks

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix("mcate_nb.")
        if self.real is not None:
            self.real.exec_module(module)
            _accept_old_keywords(module, ARGUMENTS.get(old, {}))
        elif len(homes := MOVES[old]["homes"]) == 1 and "renamed" not in MOVES[old]:  # it moved whole
            sys.modules[module.__name__] = import_module(f"mcate_nb.{homes[0]}")
            return
        if old not in MOVES:
            return
        own = vars(module)
        own["__all__"] = list(dict.fromkeys([*own.get("__all__", []), *RELEASED[old]]))
        own["__getattr__"] = lambda name: _old_name(old, name)
        own["__dir__"] = lambda: sorted({*own, *own["__all__"]})


class ReleasedModules(MetaPathFinder):
    """Finds the modules that the tables list, and leaves every other import alone."""

    def find_spec(self, name: str, path: Any, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "mcate_nb" or not (module in MOVES or module in ARGUMENTS):
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader = _WithOldNames(spec.loader)
        return spec
