"""The same seeds and actions give what they gave in each release."""

import math

import pytest
from recordings import TIGHT, assert_kept, changes, entries_by_key
from release_episodes import PROGRAMS, tolerance

EPISODES = entries_by_key("episodes")


@pytest.mark.parametrize("program", EPISODES)
def test_a_program_sees_what_it_saw(program):
    present = PROGRAMS[program]()
    for recorded in EPISODES[program]:
        assert_kept(recorded, present, tolerance(program))


@pytest.mark.parametrize(
    ("present", "kept"),
    [
        ({"rate": [2.0, math.nan], "links": 3, "new": 1}, True),
        ({"rate": [2.000001, math.nan], "links": 3}, True),
        ({"rate": [2.001, math.nan], "links": 3}, False),
        ({"rate": [2.0, 0.0], "links": 3}, False),
        ({"rate": [math.nan, math.nan], "links": 3}, False),
        ({"rate": [2.0], "links": 3}, False),
        ({"rate": [2.0, math.nan], "links": 4}, False),
        ({"rate": [2.0, math.nan]}, False),
    ],
)
def test_the_comparison_allows_only_additions_and_rounding(present, kept):
    found = list(changes({"rate": [2.0, math.nan], "links": 3}, present, TIGHT))
    assert (not found) == kept
