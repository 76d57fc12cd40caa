"""The baselines are tuned to the values, and earn the returns, that they did in each release."""

import pytest
from recordings import assert_kept, entries, read, releases
from release_baselines import play_by_hand, score


@pytest.mark.parametrize(("release", "scenario"), entries("baselines"))
def test_evaluate_tunes_and_scores_as_it_did(release, scenario):
    assert_kept(read(release, "baselines")[scenario], score(scenario))


@pytest.mark.parametrize("release", releases())
def test_make_baseline_gives_the_policies_that_evaluate_scored(release):
    recorded = read(release, "baselines")["small"]
    expected = {name: [e["parameters"], e["returns"][0]] for name, e in recorded.items()}
    assert_kept(expected, {name: play_by_hand("small", name) for name in recorded})
