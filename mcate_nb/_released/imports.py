"""Answers the imports of released names that have since moved, and the pickles that use them.

`names.json` lists what each released module exported. A table in `moves/` gives a released module its `homes`, the
modules that now hold the names that it lacks, and says which of them were `renamed`.
"""

import json
import sys
import tomllib
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

HERE = Path(__file__).parent
RELEASED: dict[str, list[str]] = json.loads((HERE / "names.json").read_text(encoding="utf-8"))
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


class _WithOldNames(Loader):
    """Loads a module, if it still exists, and lets it answer to the names that it has lost."""

    def __init__(self, real: Loader | None) -> None:
        self.real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self.real, name)  # such as get_source, for tracebacks

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix("mcate_nb.")
        first, *others = MOVES[old]["homes"]
        if self.real is not None:
            self.real.exec_module(module)
        elif not others and "renamed" not in MOVES[old]:  # it moved whole
            sys.modules[module.__name__] = import_module(f"mcate_nb.{first}")
            return
        own = vars(module)
        own["__all__"] = list(dict.fromkeys([*own.get("__all__", []), *RELEASED[old]]))
        own["__getattr__"] = lambda name: _old_name(old, name)
        own["__dir__"] = lambda: sorted({*own, *own["__all__"]})


class ReleasedModules(MetaPathFinder):
    """Finds the modules that `MOVES` lists, and leaves every other import alone."""

    def find_spec(self, name: str, path: Any, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "mcate_nb" or module not in MOVES:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader = _WithOldNames(spec.loader)
        return spec
