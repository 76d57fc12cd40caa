"""The public names, members, commands and exception types, and the changes that break users."""

import dataclasses
import enum
import inspect
from importlib import metadata

import click
import gymnasium as gym
import numpy as np
from recordings import plain
from release_episodes import ENV_ID, small, small_trace

import mcpgym

OPTION_GROUPS = ("Network", "Channel", "Backhaul", "Cooperation", "Scenario")
# Users implement or receive these, and never construct them.
NOT_CONSTRUCTED = ("ChannelModel", "CostModel", "Evaluation")

# The members that the manual documents. Those of a policy and of results are used by the tests of
# stored files as well.
MEMBERS = {
    "MCPBackhaulEnv": "reset step render close H H_known serving capacity backlog solution scenario"
    " n_sites antennas n_users elapsed encode_action decode_action preview sweep record_episode",
    "MCPSitesEnv": "feature_names episode_scenario encode_action decode_action sweep",
    "MCPLinksEnv": "feature_names candidates gains belief link_history encode_action decode_action",
    "MCPCellFreeEnv": "feature_names candidates gains dcc pilot error_covariance average_rates"
    " weights encode_action decode_action",
    "agent_vec_env": "scenario feature_names set_options set_episode_options",
    "MCPBackhaulVectorEnv": "reset step render close num_envs",
    "Scenario": "save",
    "ChannelTrace": "n_episodes n_sites antennas n_users H serving episode episodes lengths"
    " gains_only sites_m source digest split save",
    "Solution": "W clusters inter_links intra_links converged iterations rounds disagreement"
    " signalling history",
    "Evaluation": "values mean difference table to_json load to_csv policies seeds scenario"
    " reference parameters tuning notes version knows env bounds user_rates to_latex"
    " to_records",
    "baseline": "predict parameters",
    "eigenvectors": "values vectors shift converged iterations signalling history",
}


def public_names():
    needing_torch = ("MCPBackhaulVecEnv", "SB3VecEnv", "agent_vec_env", "CandidatePolicy")
    offered = {name for name in needing_torch if hasattr(mcpgym, name)}
    return sorted({*mcpgym.__all__, *offered} - {"__version__"})


def started_env(name="MCPBackhaulEnv"):
    env = getattr(mcpgym, name)(**small())
    env.reset(seed=0)
    return env


INSTANCES = {
    "MCPBackhaulEnv": started_env,
    "MCPSitesEnv": lambda: started_env("MCPSitesEnv"),
    "MCPLinksEnv": lambda: started_env("MCPLinksEnv"),
    "MCPCellFreeEnv": lambda: started_env("MCPCellFreeEnv"),
    "agent_vec_env": lambda: mcpgym.agent_vec_env(n_envs=1),
    "MCPBackhaulVectorEnv": lambda: mcpgym.MCPBackhaulVectorEnv(2, threads=1, **small()),
    "Scenario": mcpgym.Scenario,
    "ChannelTrace": small_trace,
    "Solution": lambda: mcpgym.make_solution(np.eye(2)),
    "Evaluation": lambda: mcpgym.evaluate(
        "no-cooperation", episodes=1, workers=1, progress=False, **small()
    ),
    "baseline": lambda: mcpgym.make_baseline("no-cooperation", started_env()),
    "eigenvectors": lambda: mcpgym.decentralized_eigenvectors(
        np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]]), 1, graph=[(0, 1), (1, 2)], seed=0
    ),
}


def describe_parameters(function, defaults=None):
    """Each parameter's kind and default, in order. Defaults are read off `defaults` if given."""
    described = {}
    for name, parameter in inspect.signature(function).parameters.items():
        described[name] = {"kind": parameter.kind.name}
        if parameter.default is not parameter.empty:
            default = parameter.default if defaults is None else getattr(defaults, name, None)
            described[name]["default"] = _describe_default(default)
    return described


def _describe_default(value):
    if dataclasses.is_dataclass(value):
        return type(value).__name__
    return value.value if isinstance(value, enum.Enum) else plain(value)


def describe_name(name):
    target = getattr(mcpgym, name)
    if name in NOT_CONSTRUCTED:
        return {}
    # An option's default may be None in the signature, and be resolved on construction.
    return describe_parameters(target, target() if name in OPTION_GROUPS else None)


def describe_members(instance, names):
    """The parameters of each method, and None for each other member."""
    members = {name: getattr(instance, name) for name in names}
    return {k: describe_parameters(v) if callable(v) else None for k, v in members.items()}


def _of_kind(parameters, *kinds):
    return [name for name, facts in parameters.items() if facts["kind"] in kinds]


def broken_calls(old, new):
    """One line for each way in which a call that fitted `old` fails or means something else."""
    old_order, new_order = (
        _of_kind(parameters, "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
        for parameters in (old, new)
    )
    if new_order[: len(old_order)] != old_order:
        yield f"the positional parameters were {old_order} and are {new_order}"
    for kind in ("VAR_POSITIONAL", "VAR_KEYWORD"):
        if _of_kind(old, kind) and not _of_kind(new, kind):
            yield f"{_of_kind(old, kind)[0]} is gone"
    for name in _of_kind(old, "POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY"):
        if name not in _of_kind(new, "POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY"):
            yield f"the keyword {name} is gone"
    for name in _of_kind(new, "POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY"):
        before, now = old.get(name), new[name]
        if "default" not in now:
            if before is None or "default" in before:
                yield f"{name} has become required"
        elif before and before.get("default", now["default"]) != now["default"]:
            yield f"the default of {name} was {before['default']!r} and is {now['default']!r}"


def commands():
    """The installed command and its subcommands, by what a user types."""
    main = metadata.entry_points(group="console_scripts")["mcpgym"].load()
    context = click.Context(main)
    below = {f"mcpgym {n}": main.get_command(context, n) for n in main.list_commands(context)}
    return {"mcpgym": main} | below


def describe_flags(command):
    """Each spelling of each flag, and each positional argument by its place."""
    described, n_arguments = {}, 0
    for parameter in command.params:
        facts = parameter.to_info_dict()
        spellings = facts["opts"] + facts["secondary_opts"]
        if isinstance(parameter, click.Argument):
            n_arguments += 1
            spellings = [f"argument {n_arguments}"]
        for spelling in spellings:
            described[spelling] = {
                "values": 0 if facts.get("is_flag") else facts["nargs"],
                "repeatable": facts["multiple"],
                "required": facts["required"],
                "default": plain(facts["default"]),
                "choices": plain(facts["type"].get("choices")),
            }
    return described


def broken_command_lines(old, new):
    """One line for each way in which a command line that fitted `old` no longer does."""
    for flag, now in new.items():
        if now["required"] and not (flag in old and old[flag]["required"]):
            yield f"{flag} has become required"
    for flag, before in old.items():
        now = new.get(flag)
        if now is None:
            yield f"{flag} is gone"
            continue
        if now["values"] != before["values"] or before["repeatable"] > now["repeatable"]:
            yield f"{flag} takes other values: {before} became {now}"
        if not before["required"] and now["default"] != before["default"]:
            yield f"the default of {flag} was {before['default']!r} and is {now['default']!r}"
        if before["choices"] and now["choices"] and set(before["choices"]) - set(now["choices"]):
            yield f"the choices of {flag} were {before['choices']} and are {now['choices']}"


def _step_past_the_end():
    env = started_env()
    for _ in range(env.scenario.episode_steps + 1):
        env.step([0, 0])


MISTAKES = {
    "unknown option": lambda: gym.make(ENV_ID, channel={"snr": 3}),
    "unknown group": lambda: mcpgym.load_scenario(chanel={}),
    "unknown scenario": lambda: mcpgym.load_scenario("no-such-scenario"),
    "missing scenario file": lambda: mcpgym.load_scenario("no-such-file.toml"),
    "unknown keyword of a group": lambda: mcpgym.Channel(snr=3),
    "text for a number": lambda: mcpgym.Channel(snr_db="high"),
    "text for a flag": lambda: mcpgym.Cooperation(refit="yes"),
    "fraction for a count": lambda: mcpgym.Network(rings=1.5),
    "negative price": lambda: mcpgym.Backhaul(link_price=-1),
    "unknown scheme": lambda: mcpgym.Cooperation(scheme="dense"),
    "contradicting options": lambda: mcpgym.Cooperation(rho=1.0),
    "NaN action": lambda: started_env().step([np.nan, 0]),
    "action of the wrong shape": lambda: started_env().step([0, 0, 0]),
    "step before reset": lambda: mcpgym.MCPBackhaulEnv(**small()).step([0, 0]),
    "step past the end": _step_past_the_end,
    "negative lam": lambda: mcpgym.sparse_lmmse(np.eye(2), -1),
    "unknown baseline": lambda: mcpgym.make_baseline("best", started_env()),
    "baseline without an env": lambda: mcpgym.make_baseline("random", None),
    "missing channel file": lambda: mcpgym.load_channels("no-such-file.npz"),
    "missing site file": lambda: mcpgym.load_sites("no-such-file.csv"),
    "missing policy": lambda: mcpgym.load_policy("no-such-run"),
    "missing results": lambda: mcpgym.Evaluation.load("no-such-file.json"),
}


def exception_types(mistake):
    """The names by which a user can catch what `mistake` raises, the narrowest first."""
    try:
        MISTAKES[mistake]()
    except Exception as error:
        return [cls.__name__ for cls in type(error).__mro__ if "mcpgym" not in cls.__module__]
    return []
