"""The options that several subcommands share, and the parser of KEY=VALUE."""

import datetime
import functools
import logging
import tomllib
from collections.abc import Callable, Iterable
from typing import Any

import click

from mcpgym.cli import files
from mcpgym.envs import TASKS
from mcpgym.io.summary import LOG
from mcpgym.scenario.files import FILE_OPTIONS

Command = Callable[..., Any]

_WORDS = {"none": None, "null": None, "true": True, "false": False}

scenario_option = click.option(
    "--scenario",
    metavar="NAME_OR_FILE",
    help="A named scenario or a TOML file.  [default: a run's own, or else 'default']",
)
_SCORING = (
    click.option("--episodes", default=20, show_default=True, help="Episodes for each policy."),
    click.option(
        "--first-seed", default=1_000_000, show_default=True, help="The first episode's seed."
    ),
    click.option(
        "--tuning-episodes",
        type=int,
        help="The most episodes to tune a baseline on.  [default: 192, fewer on large networks]",
    ),
    click.option("--workers", type=int, help="Processes.  [default: one for each core]"),
    click.option("--ray-address", metavar="HOST:PORT", help="Run on this Ray cluster."),
)
_OVERRIDES = (
    click.option(
        "--env",
        metavar="ID",
        help=f"The task: {', '.join(TASKS)}.  [default: the scenario's]",
    ),
    click.option(
        "--set",
        "changes",
        multiple=True,
        metavar="GROUP.KEY=VALUE",
        help="Change one value of the scenario, such as channel.snr_db=6. Repeatable.",
    ),
    click.option("--trace", metavar="FILE", help="Take the channels from this file."),
    *files.TRACE_OPTIONS,
    click.option("--sites", metavar="FILE", help="Take the site positions from this file."),
    *files.SITES_OPTIONS,
)


def parse_assignments(flag: str, assignments: Iterable[str]) -> dict[str, Any]:
    """``["a.b=1", "c=x"]`` as ``{"a": {"b": 1}, "c": "x"}``: values are TOML, or else text."""
    tree: dict[str, Any] = {}
    for assignment in assignments:
        name, _, text = assignment.partition("=")
        *groups, key = parts = [part.strip() for part in name.split(".")]
        if not (all(parts) and text.strip()):
            raise click.UsageError(f"{flag} {assignment!r} must have the form KEY=VALUE.")
        table = tree
        for group in groups:
            table = table.setdefault(group, {})
            if not isinstance(table, dict):
                raise click.UsageError(f"{flag} gives {group!r} both a value and keys.")
        value = _parse_value(text.strip())
        if isinstance(value, str) and key == FILE_OPTIONS.get(".".join(groups)):
            # As a table, a file's name combines with its load options in either order.
            earlier = table.get(key)
            value = (earlier if isinstance(earlier, dict) else {}) | {"path": value}
        table[key] = value
    return tree


def _parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it is that, else the text itself."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        try:
            return float(text)  # TOML has no ".5" or "5."
        except ValueError:
            return text
    return text if isinstance(value, datetime.date | datetime.time) else value


def _add_file(overrides: dict[str, Any], group: str, kind: str, given: dict[str, Any]) -> None:
    """Load the file behind ``--trace`` or ``--sites``, taking its flags out of ``given``."""
    path, assignments = given.pop(kind), given.pop(f"{kind}_option")
    used = [name for name in files.FLAGS[kind] if given[name] is not None]
    if path is None and (used or assignments):
        flag = next(iter(used), f"{kind}_option").replace("_", "-")
        raise click.UsageError(
            f"--{flag} needs --{kind} FILE. To change how a scenario reads its own file, "
            f"use --set {group}.{kind}.KEY=VALUE."
        )
    keywords = files.load_keywords(kind, parse_assignments(f"--{kind}-option", assignments), given)
    if path is not None:
        with files.command_line_remedies(kind):
            overrides.setdefault(group, {})[kind] = files.loader(kind)(path, **keywords)
    elif isinstance(table := overrides.get(group), dict) and isinstance(table.get(kind), dict):
        table[kind] = files.with_lists(table[kind])


def override_options(command: Command) -> Command:
    """Add ``--env``, ``--set``, ``--trace`` and ``--sites`` with their companions to a command.

    The command receives them as ``overrides``, a dict of keywords for ``load_scenario``.
    """

    @functools.wraps(command)
    def with_overrides(*args: Any, **given: Any) -> Any:
        overrides = parse_assignments("--set", given.pop("changes"))
        if (env := given.pop("env")) is not None and overrides.setdefault("env", env) != env:
            raise click.UsageError(f"--env {env} contradicts --set env={overrides['env']}.")
        for group, kind in FILE_OPTIONS.items():
            _add_file(overrides, group, kind, given)
        return command(*args, overrides=overrides, **given)

    for option in reversed(_OVERRIDES):
        with_overrides = option(with_overrides)
    return with_overrides


def _hide_file_summaries(_context: click.Context, _option: click.Parameter, quiet: bool) -> bool:
    """Done while parsing, since other options load their files before the command runs."""
    if quiet:
        LOG.setLevel(logging.WARNING)
    return quiet


def progress_options(command: Command) -> Command:
    """Add ``--quiet`` and ``--no-progress``, which every command takes.

    The command receives ``progress``, which either of them makes false.
    """

    @click.option("--progress/--no-progress", default=True, help="Show progress bars.")
    @click.option(
        "--quiet",
        "-q",
        is_flag=True,
        callback=_hide_file_summaries,
        help="Show only results, warnings and errors.",
    )
    @functools.wraps(command)
    def with_progress(*args: Any, quiet: bool, progress: bool, **given: Any) -> Any:
        return command(*args, progress=progress and not quiet, **given)

    return with_progress


def scoring_options(command: Command) -> Command:
    """Add the options that `evaluate` and `sweep` both take as keywords."""
    for option in reversed(_SCORING):
        command = option(command)
    return progress_options(command)


class ListCommand(click.Command):
    """A command whose `lists` options take several values in a row, and may be repeated."""

    lists = ("--policy", "--scenario", "--algo", "--seed")

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        repeatable = {name for param in self.params if param.multiple for name in param.opts}
        spelled: list[str] = []
        option = None
        for word in args:
            if word.startswith("-"):
                name = word.partition("=")[0]
                option = name if name in repeatable and name in self.lists else None
            elif option is not None and spelled[-1] != option:
                spelled.append(option)
            spelled.append(word)
        return super().parse_args(ctx, spelled)
