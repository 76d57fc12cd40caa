"""The options with which every subcommand names a scenario."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import click

from mcpgym._checks import known_keys

Command = Callable[..., Any]

_SCENARIO = click.option(
    "--scenario", metavar="NAME_OR_FILE", help="A named scenario or a TOML file."
)
_OVERRIDES = (
    click.option(
        "--set",
        "changes",
        multiple=True,
        metavar="GROUP.KEY=VALUE",
        help="Change one value of the scenario, such as channel.snr_db=6. Repeatable.",
    ),
    click.option("--trace", metavar="FILE", help="Take the channels from this file."),
    click.option("--variable", metavar="NAME", help="The trace's variable within the file."),
    click.option(
        "--axes", help="The trace's axes: a preset (sionna) or names (time,antenna,user)."
    ),
    click.option("--gain-db", type=float, help="The trace's transmit power over noise, in dB."),
    click.option(
        "--part", type=click.Choice(["train", "eval"]), help="Use only this part of the trace."
    ),
    click.option(
        "--trace-option",
        multiple=True,
        metavar="KEY=VALUE",
        help="Any other keyword of load_channels, such as skip_nan=true. Repeatable.",
    ),
    click.option("--sites", metavar="FILE", help="Take the site positions from this CSV file."),
    click.option("--nearest", type=int, metavar="N", help="Keep the N most central sites."),
    click.option(
        "--sites-option",
        multiple=True,
        metavar="KEY=VALUE",
        help="Any other keyword of load_sites, such as units=km. Repeatable.",
    ),
)


def parse_assignments(flag: str, assignments: Iterable[str]) -> dict[str, Any]:
    """``["a.b=1", "c=x"]`` as ``{"a": {"b": 1}, "c": "x"}``: values are TOML, or else text."""
    from mcpgym.scenario.files import parse_value

    tree: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals and text):
            raise click.UsageError(f"{flag} {assignment!r} must have the form KEY=VALUE.")
        *groups, key = name.split(".")
        table = tree
        for group in groups:
            table = table.setdefault(group, {})
            if not isinstance(table, dict):
                raise click.UsageError(f"{flag} gives {group!r} both a value and keys.")
        table[key] = parse_value(text)
    return tree


def _read_file(
    kind: str, load: Callable[..., Any], shortcuts: Iterable[str], given: dict[str, Any]
) -> Any:
    """Load the file behind ``--trace`` or ``--sites``, taking its flags out of ``given``."""
    path, assignments = given.pop(kind), given.pop(f"{kind}_option")
    flags = {name: value for name in shortcuts if (value := given.pop(name)) is not None}
    if path is None:
        if flags or assignments:
            flag = next(iter(flags), f"{kind}_option").replace("_", "-")
            group = "channel" if kind == "trace" else "network"
            raise click.UsageError(
                f"--{flag} needs --{kind} FILE. To change how a scenario reads its own file, "
                f"use --set {group}.{kind}.KEY=VALUE."
            )
        return None
    options = parse_assignments(f"--{kind}-option", assignments) | flags
    known_keys(f"--{kind}-option", options, list(inspect.signature(load).parameters)[1:])
    try:
        return load(path, **options)
    except ValueError as error:
        if "=" not in str(error):
            raise
        raise ValueError(f"{error} (on the command line: --{kind}-option KEY=VALUE)") from error


def override_options(command: Command) -> Command:
    """Add ``--set``, ``--trace`` and ``--sites`` with their companions to a command.

    The command receives them as ``overrides``, a dict of keywords for ``load_scenario``.
    """

    @functools.wraps(command)
    def with_overrides(*args: Any, **given: Any) -> Any:
        from mcpgym.io.channels import load_channels
        from mcpgym.io.sites import load_sites
        from mcpgym.scenario import parse_overrides

        overrides = parse_overrides(given.pop("changes"))
        trace = _read_file("trace", load_channels, ("variable", "axes", "gain_db", "part"), given)
        if trace is not None:
            overrides.setdefault("channel", {})["trace"] = trace
        sites = _read_file("sites", load_sites, ("nearest",), given)
        if sites is not None:
            overrides.setdefault("network", {})["sites"] = sites
        return command(*args, overrides=overrides, **given)

    for option in reversed(_OVERRIDES):
        with_overrides = option(with_overrides)
    return with_overrides


def scenario_options(command: Command) -> Command:
    """Add ``--scenario`` and the options of ``override_options`` to a command.

    The command receives ``scenario``: a ``Scenario``, or None if the user gave none of them.
    """

    @functools.wraps(command)
    def with_scenario(
        *args: Any, scenario: str | None, overrides: dict[str, Any], **given: Any
    ) -> Any:
        from mcpgym.scenario import load_scenario

        named = scenario is not None or overrides
        chosen = load_scenario(scenario, **overrides) if named else None
        return command(*args, scenario=chosen, **given)

    return _SCENARIO(override_options(with_scenario))
