"""Which action mode a run trains in: the one that its scenario asks for, or else its recipe's."""

import os
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from mcpgym._files import read_toml, user_path
from mcpgym.scenario import Scenario, load_scenario
from mcpgym.scenario.defaults import scenario_names
from mcpgym.scenario.tasks import DefaultMode, is_saved


class ScenarioRequest(NamedTuple):
    """A scenario to train on, and whether its action mode comes from a file that was `saved`."""

    scenario: Scenario
    saved: bool

    @property
    def action_mode(self) -> str | None:
        """The mode that the user chose; None leaves it to the recipe."""
        mode = self.scenario.action_mode
        return None if isinstance(mode, DefaultMode) else mode


def request_of(source: Any, overrides: Mapping[str, Any]) -> ScenarioRequest:
    """What `load_scenario(source, **overrides)` asks for. A `ScenarioRequest` stays as it is."""
    if isinstance(source, ScenarioRequest):
        return source
    scenario = load_scenario(source, **overrides)
    tables = source if isinstance(source, Mapping) else {}
    if isinstance(source, str | os.PathLike) and source not in scenario_names():
        tables = read_toml(user_path(source), "scenario")
    return ScenarioRequest(scenario, is_saved(tables) and "action_mode" not in overrides)


def recipe_changes(
    request: ScenarioRequest, changes: dict[str, Any], record: Mapping[str, Any] | None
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
    if changes.get("algo") == "dqn":
        _warn("dqn cannot learn in a Box, so it trains on the grid; load_policy gives Box actions")
        return changes
    if changes.get("action_mode", "box") != "box":
        _warn(f"the scenario's action_mode='box' overrules the recipe's {changes['action_mode']!r}")
    return changes | {"action_mode": "box"}


def warn_of_saved_box(request: ScenarioRequest, recipes_mode: str) -> None:
    """Say so if a saved scenario reads "box" and the run will not."""
    is_box = request.scenario.action_mode == "box"
    if request.saved and request.action_mode is None and is_box and recipes_mode != "box":
        _warn(
            "a saved scenario names every option, so its action_mode 'box' counts as the default, "
            f"and the run trains in the recipe's {recipes_mode!r}; to choose, give "
            "--param action_mode=MODE (recipe={'action_mode': MODE})"
        )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
