"""A mixture: several changes to one scenario, whose agents one policy can all play."""

from collections.abc import Mapping, Sequence
from typing import Any

from mcpgym import _checks
from mcpgym.agents import storage
from mcpgym.agents.policy import meanings
from mcpgym.envs import make_env
from mcpgym.envs.agent_form import agent_spaces
from mcpgym.scenario import Scenario, differences, load_scenario

Mixture = Sequence[Mapping[str, Any]]
_GROUPS = ("network", "channel", "backhaul")
_EXAMPLE = "[{}, {'network': {'antennas': 2}}]"


def checked_mixture(name: str, mixture: Any) -> list[Mapping[str, Any]]:
    """The entries as a list. Only their form is checked."""
    is_list = isinstance(mixture, list | tuple)
    if not is_list or not all(isinstance(entry, Mapping) for entry in mixture):
        raise TypeError(f"{name}={mixture!r} must list changes to the scenario, as in {_EXAMPLE}")
    for entry in mixture:
        _checks.known_keys(f"group in {name}", entry, _GROUPS)
    return list(mixture)


def mixed_scenarios(scenario: Scenario, mixture: Mixture) -> list[Scenario]:
    """The scenario of each entry. An agent must have the same spaces in all of them."""
    scenarios = []
    for index, changes in enumerate(checked_mixture("mixture", mixture)):
        try:
            scenarios.append(load_scenario(scenario, **changes))
            _check_fits(scenario, scenarios[-1])
        except (ValueError, TypeError) as error:
            raise type(error)(f"mixture[{index}]: {error}") from None
    return scenarios


def _check_fits(scenario: Scenario, changed: Scenario) -> None:
    if changed.channel.trace is not scenario.channel.trace:
        # `evaluate` knows only the scenario, and so could not warn of scores on training channels.
        raise ValueError("an entry cannot change the trace; give the trace in the scenario")
    if misfits := storage.changes(meanings(scenario), meanings(changed)):
        raise ValueError(f"an action would mean something else ({misfits[0]}); leave that out")
    usual, found = (agent_spaces(make_env(one)) for one in (scenario, changed))
    if usual[0] == found[0] and usual[1] == found[1]:
        return
    if scenario.observation_mode == "channel":
        raise ValueError(
            "observations of the mode 'channel' have the size of the network; keep that size, or "
            "choose another observation_mode"
        )
    raise ValueError(
        f"an agent's rows would have the shape {found[0].shape}, and not {usual[0].shape}; set "
        "cooperation.candidates to a number below the sites of the smallest network"
    )


def carried_over(
    recipe: Mapping[str, Any], made_for: Scenario | Mapping[str, Any], scenario: Scenario
) -> dict[str, Any]:
    """The values of a recipe that was `made_for` one scenario, to train on another.

    Any mixture stays only if both have the same networks. It would overrule a user's own.
    """
    values, names = dict(recipe), (*_GROUPS, "cooperation.candidates")
    if values.get("mixture") and any(
        line.startswith(names) for line in differences(made_for, scenario)
    ):
        values["mixture"] = []
    return values
