"""A pytest plugin for an installation of the core alone: what needs an extra is skipped."""

import re

import pytest

_NEEDS_EXTRA = re.compile(
    r"^E +(ModuleNotFoundError: No module named '(torch|stable_baselines3|sb3_contrib|ray)'"
    r"|ImportError: .*mcpgym\[(agents|ray)\])",
    re.M,
)


def _skipped_if_it_needs_an_extra(report):
    if report.failed and _NEEDS_EXTRA.search(report.longreprtext):
        report.outcome, report.longrepr = "skipped", (report.fspath, 0, "needs an extra")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _skipped_if_it_needs_an_extra((yield))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _skipped_if_it_needs_an_extra((yield))
