"""Which action mode a run trains in: the one that its scenario asks for, or else its recipe's.

"box" is also the default, and a loaded `Scenario` no longer shows whether anyone chose it. So
that is found out here, from what the user gave.
"""

import os
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from mcpgym._files import read_toml, user_path
from mcpgym.scenario import Scenario, load_scenario
from mcpgym.scenario.scenario import scenario_names
from mcpgym.scenario.tasks import MODES

# `Scenario.save` writes all of these, chosen or not.
_ALWAYS_SAVED = {"format_version", "utility", "episode_steps", *MODES}
_ALWAYS_SAVED |= {"network", "channel", "backhaul", "cooperation"}


class Request(NamedTuple):
    """A scenario to train on, and whether its action mode was `named`, perhaps by being `saved`."""

    scenario: Scenario
    named: bool
    saved: bool

    @property
    def action_mode(self) -> str | None:
        """The mode that the user chose; None leaves it to the recipe."""
        mode = self.scenario.action_mode
        return mode if mode != "box" or (self.named and not self.saved) else None


def request_of(source: Any, overrides: Mapping[str, Any]) -> Request:
    """What `load_scenario(source, **overrides)` asks for. A `Request` stays as it is."""
    if isinstance(source, Request):
        return source
    scenario = load_scenario(source, **overrides)
    if "action_mode" in overrides:
        return Request(scenario, overrides["action_mode"] is not None, saved=False)
    tables = source if isinstance(source, Mapping) else {}
    if isinstance(source, str | os.PathLike) and source not in scenario_names():
        tables = read_toml(user_path(source), "scenario")
    return Request(scenario, tables.get("action_mode") is not None, tables.keys() >= _ALWAYS_SAVED)


def recipe_changes(
    request: Request, changes: dict[str, Any], record: Mapping[str, Any] | None
) -> dict[str, Any]:
    """The user's `changes` to the recipe, with "box" if the scenario asks for it.

    `record` is that of the run to resume, if there is one.
    """
    if request.action_mode != "box":
        return changes
    if record is not None and (begun := record["scenario"]["action_mode"]) != "box":
        # Release 1.0.0 passed over this request, and the command that began a run must resume it.
        _warn(f"the run goes on with action_mode={begun!r}; for 'box', train in another folder")
        return changes
    if changes.get("action_mode", "box") != "box":
        _warn(f"the scenario's action_mode='box' overrules the recipe's {changes['action_mode']!r}")
    return changes | {"action_mode": "box"}


def warn_of_saved_box(request: Request, recipes_mode: str) -> None:
    """Say so if a saved scenario reads "box" and the run will not."""
    if request.saved and request.action_mode is None and recipes_mode != "box":
        _warn(
            "a saved scenario names every option, so its action_mode 'box' counts as the default, "
            f"and the run trains in the recipe's {recipes_mode!r}; to choose, give "
            "--param action_mode=MODE (recipe={'action_mode': MODE})"
        )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
