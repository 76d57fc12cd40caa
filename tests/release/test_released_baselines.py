"""The baselines are tuned to the values, and earn the returns, that they did in each release."""

import pytest
from recordings import assert_kept, entries_by_key
from release_baselines import BASELINES, play_by_hand, score

SCORES = entries_by_key("baselines")


@pytest.mark.parametrize("scenario", SCORES)
def test_evaluate_tunes_and_scores_as_it_did(scenario):
    present = score(scenario)
    for recorded in SCORES[scenario]:
        assert_kept(recorded, present)


def test_make_baseline_gives_the_policies_that_evaluate_scored():
    present = {name: play_by_hand("small", name) for name in BASELINES}
    for recorded in SCORES["small"]:
        expected = {name: [e["parameters"], e["returns"][0]] for name, e in recorded.items()}
        assert_kept(expected, present)
