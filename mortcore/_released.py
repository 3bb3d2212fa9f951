"""The former names of modules and hooks, which programs written for fc98166 still use."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "mortcore.models.predictor": "mortcore.engine.predictor",
    "mortcore.models.predictor_model": "mortcore.engine.model",
    "mortcore.models.model": "mortcore.estimation.model",
    "mortcore.models.fit": "mortcore.estimation.fit",
    "mortcore.models.families": "mortcore.estimation.families",
}
_HOOKS = ("estimate", "predictor", "compute_predictor", "project", "fit_type", "axis")


class _MovedModules:
    """An importer that answers a former name with today's module."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MOVED[module.__name__])


def serve_moved_modules() -> None:
    """Let the former modules be imported."""
    sys.meta_path.append(_MovedModules())


class FormerHooks:
    """Gives each hook of a model or a fit its former name too, which had an underscore."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        settings = getattr(cls, "__annotations__", {}).keys() - {"fit_type", "axis"}
        for new in set(_HOOKS) - settings:
            for given, other in ((f"_{new}", new), (new, f"_{new}")):
                if given in vars(cls):
                    setattr(cls, other, vars(cls)[given])
                    break
        if "_project" in vars(cls) and vars(cls)["_project"].__name__ == "_project":
            # Such a fit honours or refuses each option itself.
            cls.check_options = lambda self, options: None  # type: ignore[attr-defined]
