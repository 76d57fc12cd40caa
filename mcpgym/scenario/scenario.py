"""A scenario: every option of the environment, from code, a name or a TOML file."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from typing import Any

from mcpgym import _checks
from mcpgym._checks import choice, integer, option
from mcpgym._files import Kind, PathLike, check_output, read_toml, user_path
from mcpgym.algorithms.utilities import checked_utility
from mcpgym.backhaul import Backhaul
from mcpgym.scenario import files
from mcpgym.scenario.channel import Channel
from mcpgym.scenario.cooperation import Cooperation
from mcpgym.scenario.defaults import (
    DEFAULT_UTILITY,
    GROUPS,
    as_stored,
    make_group,
    moved_to,
    named_tables,
    scenario_names,
    task_defaults,
)
from mcpgym.scenario.network import Network
from mcpgym.scenario.radio import Radio, idle_options
from mcpgym.scenario.tasks import (
    DEFAULT_ENV,
    MODES,
    TASK_OPTIONS,
    DefaultMode,
    checked_mode,
    env_of,
    foreign_options,
    is_whole,
)

# Left out of stored scenarios while they are at their default, as in the files of earlier releases.
_ADDED_LATER = {"backhaul.overflow": Backhaul.overflow}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """All options of an env. Each of the four groups is also accepted as a dict.

    A dict lists changes to the defaults of the task. `MCPCellFree-v0` has some of its own.

    Attributes:
        network: the sites, antennas and users; see `Network`.
        channel: the simulated or replayed channel, and what is known of it; see `Channel`.
        backhaul: capacity, queue and prices; see `Backhaul`.
        cooperation: the scheme, its solver and the range of λ; see `Cooperation`.
        utility: "sum_rate" adds the users' rates. "proportional_fair" adds their natural
            logarithms, and counts a rate below 0.001 as 0.001. "long_term_fair" pays for the
            geometric mean of the users' running average rates, and "min_rate" for the least of
            them. Or give a function of your own, from the rates (N_U,) to a number.
        episode_steps: the steps after which an episode is truncated, up to 10,000,000.
        action_mode, observation_mode: one of the modes that the task offers. None is its default.
        env: the id of the task, such as "MCPLinks-v0".
    """

    network: Network = field(default_factory=dict)  # type: ignore[assignment]
    channel: Channel = field(default_factory=dict)  # type: ignore[assignment]
    backhaul: Backhaul = field(default_factory=dict)  # type: ignore[assignment]
    cooperation: Cooperation = field(default_factory=dict)  # type: ignore[assignment]
    utility: Any = option(DEFAULT_UTILITY, checked_utility)
    episode_steps: int = option(200, integer, 1, 10_000_000)
    action_mode: str = None  # type: ignore[assignment]  # text from __post_init__ on
    observation_mode: str = None  # type: ignore[assignment]
    env: str = option(DEFAULT_ENV, choice, TASK_OPTIONS)

    def __post_init__(self) -> None:
        defaults = task_defaults(vars(self))
        for name in GROUPS:
            _checks.store(
                self, **{name: make_group(name, getattr(self, name), defaults.get(name, {}))}
            )
        if isinstance(self.utility, DefaultMode):
            _checks.store(self, utility=defaults.get("utility", self.utility))
        _checks.check_options(self)
        for name in MODES:
            _checks.store(self, **{name: checked_mode(self.env, name, getattr(self, name))})
        _refuse_unused(self)
        # Some contradictions show only once the network is laid out.
        Radio(self.network, self.channel)

    def save(self, path: PathLike) -> None:
        """Write a TOML file from which `load_scenario` restores this scenario.

        Sites are written out. A trace is named with its digest; one that was made in memory is
        saved beside the file. A plug-in model is only named, and must be given again on loading.
        """
        target = check_output(path, Kind("a scenario file", _is_scenario_file))
        files.write(target, _tables(self), self.channel.trace)


def _is_scenario_file(path: Path) -> bool:
    names = read_toml(path, "scenario").keys() - {"format_version"}
    return bool(names) and names <= Scenario.__dataclass_fields__.keys()


def load_scenario(
    scenario: str | PathLike | Scenario | Mapping[str, Any] | None = None, /, **overrides: Any
) -> Scenario:
    """A `Scenario` from a name, a file, a dict or another scenario, with changes applied.

    For example, `load_scenario("vehicular", channel={"snr_db": 6.2}, episode_steps=50)`.

    Args:
        scenario: "default", "two-antennas", "vehicular", "61-cells", "decentralized", "cell-free",
            "cell-free-book", a TOML file, a dict or a `Scenario`. Paths in a file are relative to
            that file.
        **overrides: options of `Scenario`. A group given as a dict changes only the values that it
            names; given as a dataclass, it replaces the group. `env` moves the scenario to another
            task. The modes then become that task's defaults, unless they were chosen. In a
            `Scenario` or a saved file, so does any option that is at its old task's default.
    """
    if isinstance(scenario, Scenario) and not overrides:
        return scenario
    base = _base_tables(scenario)
    _check_names(base)
    _check_names(overrides)
    if is_whole(base) and (env := env_of({"env": env_of(base)} | overrides)) != env_of(base):
        base = moved_to(base, env)
    tables = dict(base)
    for name, value in overrides.items():
        if name not in GROUPS or not (value is None or isinstance(value, Mapping)):
            tables[name] = value
        elif value:
            tables[name] = _merged(name, base.get(name), value)
    files.refuse_plug_in_names(tables)
    return Scenario(**tables)


class UnexpectedKeyword(ValueError, TypeError):
    """An unknown option of an env. TorchRL tries keywords, and goes by this type and wording."""


def scenario_of_task(env: str, scenario: Any, overrides: Mapping[str, Any]) -> Scenario:
    """The scenario for the arguments of the env with this id. Another task's is refused."""
    for name in overrides.keys() - _homes().keys():
        raise UnexpectedKeyword(
            f"unknown option {name!r}: {env} got an unexpected keyword argument {name!r}; "
            f"{_checks.suggestion(name, Scenario.__dataclass_fields__)}"
        )
    stored = env_of(_base_tables(scenario))
    if (named := overrides.get("env", env if stored == DEFAULT_ENV else stored)) != env:
        raise ValueError(
            f"the scenario is for {named}, not {env}; make that env, or move the scenario with "
            f"mcpgym.load_scenario(scenario, env={env!r})"
        )
    return load_scenario(scenario, **({} if stored == env else {"env": env}) | dict(overrides))


def scenario_dict(scenario: Scenario) -> dict[str, Any]:
    """The scenario in strict JSON's types, which `load_scenario` takes back.

    Sites are inline, a trace is its source and digest, and infinity is the text "inf". Options
    that are None or have no effect are left out.
    """
    return files.plain(_tables(scenario), infinity="inf")


def plug_ins(scenario: Scenario) -> list[str]:
    """The options that hold a user's own code: a model, a cost, a scheme or a utility.

    Only such code's name is stored, so nothing stored can tell whether it has changed since.
    """
    names = [f"{group}.{name}".lstrip(".") for name, group in files.PLUG_INS.items()]
    return [name for name in names if not isinstance(attrgetter(name)(scenario), str | None)]


def differences(a: Scenario | Mapping[str, Any], b: Scenario | Mapping[str, Any]) -> list[str]:
    """One line for each option that differs between two scenarios or their `scenario_dict`s.

    Traces are compared by content, wherever their files are, and plug-ins by name.
    """
    first, second = _flat(a), _flat(b)
    return [
        f"{name}: {_brief(first.get(name))} against {_brief(second.get(name))}"
        for name in first | second
        if first.get(name) != second.get(name)
    ]


def unused_options(scenario: Scenario) -> dict[str, str]:
    """Each option without effect, as "group.name" or a top-level name, with the reason.

    Such an option must stay at its default, and is never stored.
    """
    return foreign_options(scenario.env) | idle_options(scenario.network, scenario.channel)


def _refuse_unused(scenario: Scenario) -> None:
    for dotted, reason in unused_options(scenario).items():
        group, _, name = dotted.rpartition(".")
        owner = getattr(scenario, group) if group else scenario
        if (value := getattr(owner, name)) != getattr(type(owner), name):
            raise ValueError(f"{dotted}={value!r} has no effect with {reason}")


def _base_tables(scenario: object) -> dict[str, Any]:
    if scenario is None:
        return {}
    if isinstance(scenario, Scenario):
        return dict(vars(scenario))
    if isinstance(scenario, Mapping):
        return as_stored(files.from_plain("the scenario", scenario))
    if not isinstance(scenario, str | os.PathLike):
        raise TypeError(
            f"scenario={scenario!r} must be a name, a TOML file's path, a dict or an "
            "mcpgym.Scenario"
        )
    if scenario in scenario_names():
        return named_tables(str(scenario))
    path = user_path(scenario)
    if not path.is_file():
        error = FileNotFoundError if path.suffix or len(path.parts) > 1 else ValueError
        raise error(
            f"scenario {str(scenario)!r} is neither a TOML file nor a known name; "
            f"{_checks.suggestion(scenario, scenario_names())}"
        )
    return as_stored(files.read(path))


def _homes() -> dict[str, str]:
    """The group of each option; "" for those at the top."""
    homes = dict.fromkeys(Scenario.__dataclass_fields__, "")
    for group, cls in GROUPS.items():
        homes |= {member.name: group for member in dataclasses.fields(cls)}
    return homes


def _check_names(tables: Mapping[str, Any]) -> None:
    """Refuse unknown top-level names, and say where an option belongs if it has strayed."""
    homes = _homes()
    placed = [("", name) for name in tables]
    groups = [group for group in GROUPS if isinstance(tables.get(group), Mapping)]
    placed += [(group, name) for group in groups for name in tables[group]]
    for group, name in placed:
        home = homes.get(name, group)
        if home != group:
            where = f"in the group {home!r}" if home else "at the top, before any group"
            raise ValueError(f"the option {name!r} belongs {where}")
    _checks.known_keys("option", tables, Scenario.__dataclass_fields__)


def _merged(group: str, base: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The values of one group after `changes`, which also reach a file's load options."""
    if not isinstance(base, Mapping):
        base = {} if base is None else vars(make_group(group, base, {}))
    merged = {**base, **changes}
    if (name := files.FILE_OPTIONS.get(group, "")) in changes:
        old, new = files.file_table(base.get(name)), changes[name]
        if old and isinstance(new, str | os.PathLike | Mapping):
            old.pop("digest", None)
            merged[name] = old | files.file_table(new)
    return merged


def _tables(scenario: Scenario) -> dict[str, Any]:
    """The options that are set and have an effect, with descriptions in place of objects."""
    unused = set(unused_options(scenario))
    unused |= {name for name, usual in _ADDED_LATER.items() if attrgetter(name)(scenario) == usual}
    tables: dict[str, Any] = {"format_version": files.FORMAT_VERSION}
    tables |= {k: v for k, v in vars(scenario).items() if k not in GROUPS and k not in unused}
    tables |= {name: str(tables[name]) for name in MODES}
    tables["utility"] = files.describe("utility", scenario.utility)
    if scenario.env == DEFAULT_ENV:
        del tables["env"]  # so that release 1.0.0 reads it too
    for group in GROUPS:
        tables[group] = {
            name: files.describe(name, value)
            for name, value in vars(getattr(scenario, group)).items()
            if value is not None and f"{group}.{name}" not in unused
        }
    return tables


def _flat(scenario: Scenario | Mapping[str, Any]) -> dict[str, Any]:
    tables = scenario_dict(scenario) if isinstance(scenario, Scenario) else scenario
    flat: dict[str, Any] = {"env": DEFAULT_ENV} | {
        k: v for k, v in tables.items() if k not in GROUPS
    }
    for group in GROUPS:
        flat |= {f"{group}.{name}": value for name, value in tables.get(group, {}).items()}
    if "channel.trace" in flat:
        flat["channel.trace"] = f"digest {flat['channel.trace']['digest'][:16]}"
    for name, value in flat.items():
        if isinstance(value, Mapping) and "plug_in" in value:  # release 1.0.0 added a digest
            flat[name] = f"the plug-in {value['plug_in']}"
    flat.pop("format_version", None)
    return flat


def _brief(value: object) -> str:
    text = "not set" if value is None else str(value)
    if isinstance(value, list) and len(text) > 60:
        return f"{text[:40]}... ({len(value)} entries)"
    return text
