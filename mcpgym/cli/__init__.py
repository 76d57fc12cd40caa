"""The ``mcpgym`` command: finds the subcommands and turns a user's error into one line."""

import contextlib
import difflib
import errno
import importlib
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NoReturn

import click

from mcpgym.io.summary import LOG

# Each is the click command of that name in the module of that name.
COMMANDS = ("train", "evaluate", "sweep", "plot", "reproduce", "render", "inspect", "compile")

_USER_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError)
_INTERRUPTED = 130  # what shells report for a process ended by Ctrl-C


def _one_line(message: object) -> str:
    """Join the lines of a message and drop what a terminal would take as a control code."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(str(message).split()))


def _fail(message: str, status: int) -> NoReturn:
    click.echo(_one_line(message), err=True)
    sys.exit(status)


def _show_warning(message: Warning | str, *_where: Any, **_stream: Any) -> None:
    click.echo(f"Warning: {_one_line(message)}", err=True)


class _FileSummaries(logging.Handler):
    """Prints the line that a loader logs of each file, once however often the file is read."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (line := _one_line(record.getMessage())) not in self._shown:
            self._shown.add(line)
            click.echo(line, err=True)


@contextlib.contextmanager
def _showing_file_summaries() -> Iterator[None]:
    handler, level = _FileSummaries(), LOG.level
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)


class _Commands(click.Group):
    """A group that imports a subcommand only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            nearest = difflib.get_close_matches(cmd_name, COMMANDS, n=1)
            hint = f"Did you mean {nearest[0]!r}?" if nearest else f"Use {', '.join(COMMANDS)}."
            ctx.fail(f"No such command {cmd_name!r}. {hint}")
        return getattr(importlib.import_module(f"{__name__}.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:  # click would take it for an interruption
            raise OSError(f"a file or stream ended too soon: {error}") from error
        except OSError as error:
            if error.errno == errno.ENOSPC and error.filename is None:  # our own files are named
                raise OSError(f"{error}, for standard output or a temporary file") from error
            raise

    def main(self, *args: Any, **kwargs: Any) -> NoReturn:
        kwargs["standalone_mode"] = False
        try:
            with warnings.catch_warnings(), _showing_file_summaries():
                warnings.showwarning = _show_warning
                status = super().main(*args, **kwargs)
        except click.UsageError as error:
            path = error.ctx.command_path if error.ctx else "mcpgym"
            _fail(f"Error: {error.format_message()} See '{path} --help'.", error.exit_code)
        except click.ClickException as error:
            _fail(f"Error: {error.format_message()}", error.exit_code)
        except click.Abort as error:
            if not isinstance(error.__cause__, KeyboardInterrupt):
                _fail("Aborted.", 1)
            _fail(str(error.__cause__) or "Interrupted.", _INTERRUPTED)
        except SystemError as error:
            # numba reports a Ctrl-C that arrives as a kernel returns in this form.
            if not isinstance(error.__cause__, KeyboardInterrupt):
                raise
            _fail("Interrupted.", _INTERRUPTED)
        except _USER_ERRORS as error:
            if os.environ.get("MCPGYM_TRACEBACK"):
                raise
            _fail(f"Error: {error}", 1)
        sys.exit(status if isinstance(status, int) else 0)


@click.group(
    "mcpgym",
    cls=_Commands,
    invoke_without_command=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Set MCPGYM_TRACEBACK=1 to see where an error came from.",
)
@click.version_option(package_name="mcpgym", message="%(prog)s %(version)s")
@click.pass_context
def main(ctx: click.Context) -> None:
    """Train, score and watch policies for multi-cell processing on a limited backhaul."""
    if ctx.invoked_subcommand is None:
        click.echo(ctx.get_help())
