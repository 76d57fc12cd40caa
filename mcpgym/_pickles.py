"""Pickles of the data classes that public names are or return, which load in later releases.

A pickle names its class by a module and a name. New ones say `mcpgym`, wherever the class is
defined. Those of releases 1.0.0 and 1.1.0 name private modules, so these stay importable.
"""

import dataclasses
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

import mcpgym

_Class = TypeVar("_Class", bound=type)

# The classes that the pickles of 1.0.0 and 1.1.0 name in each module. No later release adds any.
_RELEASED = {
    "mcpgym.algorithms.decentralized.eigenvectors": ["Eigenvectors"],
    "mcpgym.algorithms.quantised.plain": ["QuantisedSolution"],
    "mcpgym.algorithms.solution": ["Solution"],
    "mcpgym.backhaul": ["Backhaul"],
    "mcpgym.cooperation.options": ["Cooperation"],
    "mcpgym.cooperation.solution": ["Solution"],
    "mcpgym.decentralized.eigenvectors": ["Eigenvectors"],
    "mcpgym.envs.tasks.links": ["Belief", "LinkHistory"],
    "mcpgym.evaluation.result": ["Evaluation"],
    "mcpgym.evaluation.statistics": ["Estimate"],
    "mcpgym.radio.options": ["Channel", "Network"],
    "mcpgym.radio.trace": ["ChannelTrace"],
    "mcpgym.scenario": ["Scenario"],
    "mcpgym.scenario.channel": ["Channel"],
    "mcpgym.scenario.cooperation": ["Cooperation"],
    "mcpgym.scenario.network": ["Network"],
    "mcpgym.scenario.scenario": ["Scenario"],
    "mcpgym.scenario.tasks": ["DefaultMode"],
}
_DEFAULT_MODES_OF_1_0_0 = {"action_mode": "box", "observation_mode": "summary"}


def picklable(cls: _Class) -> _Class:
    """Make `cls` pickle as `mcpgym.NAME`, which the package must offer from then on."""
    cls.__module__ = "mcpgym"
    if dataclasses.is_dataclass(cls):
        cls.__getstate__, cls.__setstate__ = _state, _restore  # type: ignore[assignment, attr-defined]
    return cls


def _state(self: Any) -> dict[str, Any]:
    """The fields. A mode that nobody chose becomes plain text, and is listed as such."""
    modes = {k: str(v) for k, v in vars(self).items() if isinstance(v, mcpgym.DefaultMode)}
    return vars(self) | modes | ({"_unchosen": list(modes)} if modes else {})


def _restore(self: Any, state: dict[str, Any]) -> None:
    state = dict(state)
    unchosen = state.pop("_unchosen", [])
    if isinstance(self, mcpgym.Scenario) and "env" not in state:
        # Release 1.0.0 did not tell a default mode from a chosen one.
        unchosen = [name for name, mode in _DEFAULT_MODES_OF_1_0_0.items() if state[name] == mode]
    state |= {name: mcpgym.DefaultMode(state[name]) for name in unchosen}
    names = {field.name for field in dataclasses.fields(self) if field.init}
    if not names <= state.keys():  # the constructor fills in the fields that were added since
        self.__init__(**{name: state.pop(name) for name in names & state.keys()})
    vars(self).update(state)


def keep_released_modules() -> None:
    """Let each module of `_RELEASED` give its classes, though they or the module have moved."""
    sys.meta_path.append(_VanishedModules())
    for name in _RELEASED.keys() & sys.modules.keys():
        _forward_classes(sys.modules[name])


def _forward_classes(module: ModuleType) -> None:
    def find(name: str) -> type:
        if name not in _RELEASED.get(module.__name__, []):
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        return getattr(mcpgym, name)

    vars(module).setdefault("__getattr__", find)


class _VanishedModules:
    """Python's last resort for an import. It makes up a released module, or a package above one."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if any(f"{released}.".startswith(f"{name}.") for released in _RELEASED):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own kind of module will do."""

    def exec_module(self, module: ModuleType) -> None:
        _forward_classes(module)
