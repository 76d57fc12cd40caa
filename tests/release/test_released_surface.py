"""Every call and command line that fitted a release still fits, and means the same."""

import pytest
import release_surface as surface
from recordings import entries, read


@pytest.mark.parametrize(("release", "name"), entries("names"))
def test_a_public_name_takes_the_same_calls(release, name):
    assert name in surface.public_names()
    assert not list(surface.broken_calls(read(release, "names")[name], surface.describe_name(name)))


@pytest.mark.parametrize(("release", "owner"), entries("members"))
def test_documented_members_stay(release, owner):
    recorded = read(release, "members")[owner]
    present = surface.describe_members(surface.INSTANCES[owner](), recorded)
    for name, parameters in recorded.items():
        assert (present[name] is None) == (parameters is None), name
        assert not list(surface.broken_calls(parameters or {}, present[name] or {})), name


@pytest.mark.parametrize(("release", "command"), entries("flags"))
def test_a_command_takes_the_same_flags(release, command):
    present = surface.describe_flags(surface.commands()[command])
    assert not list(surface.broken_command_lines(read(release, "flags")[command], present))


@pytest.mark.parametrize(("release", "mistake"), entries("exceptions"))
def test_a_mistake_is_caught_by_the_same_except_clause(release, mistake):
    assert read(release, "exceptions")[mistake] in surface.exception_types(mistake)


@pytest.mark.parametrize(
    ("later", "kept"),
    [
        (lambda a, b=1, new=0, *, c=2, newer=0, **rest: None, True),
        (lambda a=0, b=1, c=2, **others: None, True),
        (lambda a, new=0, b=1, *, c=2, **rest: None, False),
        (lambda a, *, b=1, c=2, **rest: None, False),
        (lambda a, /, b=1, *, c=2, **rest: None, False),
        (lambda a, b, *, c=2, **rest: None, False),
        (lambda a, b=1, *, c=3, **rest: None, False),
        (lambda a, b=1, *, c=2, new, **rest: None, False),
        (lambda a, b=1, **rest: None, False),
        (lambda a, b=1, *, c=2: None, False),
    ],
)
def test_the_comparison_allows_only_changes_that_break_no_call(later, kept):
    old = surface.describe_parameters(lambda a, b=1, *, c=2, **rest: None)
    assert (not list(surface.broken_calls(old, surface.describe_parameters(later)))) == kept
