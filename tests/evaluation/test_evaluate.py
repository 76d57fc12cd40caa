import csv
import json
import math
import threading

import numpy as np
import pytest
from scipy import stats
from study_tools import QUICK, SMALL, dies_once, figures, rollout, setup_notes, small_env

import mcpgym
from mcpgym.baselines.base import BaselineSpec
from mcpgym.baselines.registry import find
from mcpgym.baselines.tuning import Drop
from mcpgym.evaluation import caveats, comparison
from mcpgym.evaluation.policies import Entrant
from mcpgym.evaluation.statistics import LEVELS, estimate, pooled_quantile
from mcpgym.tasks.backhaul.rules.samples import Samples

FIRST = 1_000_000


def evaluate(policies, scenario=SMALL, **options):
    return mcpgym.evaluate(policies, scenario, **{"episodes": 3, **QUICK, **options})


@pytest.fixture(scope="module")
def result():
    return evaluate(["all", "fixed:lam=inf,n_clusters=2"])


@pytest.mark.parametrize("name", ["random", "greedy", "tracker", "one-step", "lookahead"])
def test_figures_are_those_of_a_plain_loop(result, name):
    env = small_env()
    policy = mcpgym.make_baseline(name, env, tuning_episodes=4)
    rewards, infos = rollout(env, policy, FIRST + 2)
    assert policy.parameters == result.parameters[name]
    expected = {
        "return": rewards.sum(),
        "reward": rewards.mean(),
        **{key: np.mean([i[key] for i in infos]) for key in ("sum_rate", "inter_links", "backlog")},
    }
    assert {key: result.values(name, key)[2] for key in expected} == pytest.approx(expected)


def test_the_5_percent_rate_and_its_interval_are_those_of_the_pooled_rates():
    env = small_env(episode_steps=100)
    policy = mcpgym.make_baseline("no-cooperation", env)
    rates = [[i["user_rates"] for i in rollout(env, policy, FIRST + k)[1]] for k in range(8)]
    without = [np.percentile(np.delete(rates, k, axis=0), 5) for k in range(8)]
    half = stats.t.ppf(0.975, 7) * np.sqrt(7 * np.var(without))
    result = evaluate("no-cooperation", episodes=8, episode_steps=100)
    mean, _, high = result.mean("no-cooperation", "user_rate_p5")
    assert mean == pytest.approx(np.percentile(rates, 5), rel=0.02)
    assert high - mean == pytest.approx(half, rel=0.1)


def test_a_pooled_quantile_weighs_episodes_and_copes_with_zeros():
    uniform = np.array([LEVELS, 1 + LEVELS])
    assert pooled_quantile(uniform, np.array([1, 3]), 0.05).mean() == pytest.approx(0.2, rel=1e-3)
    silent = np.maximum(np.array([LEVELS - 0.3, LEVELS - 0.2]), 0)
    assert pooled_quantile(silent, np.ones(2), 0.05).tolist() == [0, 0]


def test_unpaid_signalling_and_values_at_the_end_of_their_range_are_noted():
    dear = {"cooperation": {"solver": "admm"}, "backhaul": {"signalling_price": 1e-6}}
    [note] = setup_notes(evaluate(["greedy:2", "fixed:2"], episodes=1, episode_steps=1, **dear))
    assert note.endswith("unlike the others: greedy:2")
    assert not setup_notes(evaluate("tracker:4,1.5,1.2", episodes=1))  # given, not tuned
    spec = BaselineSpec(find("tracker", "MCPBackhaul-v0"), {})
    furthest = spec.baseline.parameter_types["shadow_price"].widened()[-1]
    tuned = {"shadow_price": furthest, "margin": 1.5, "drain": 0.0}
    entrant = Entrant("tracker", spec, tuned=tuned)
    [note] = caveats.notes(mcpgym.load_scenario(), [entrant], range(1), True)
    assert f"shadow_price of tracker was tuned to {furthest:g}," in note


def test_intervals_are_students(result):
    a, b = result.values("tracker"), result.values("best-fixed")
    assert result.mean("tracker")[1:] == pytest.approx(
        stats.ttest_1samp(a, 0).confidence_interval()
    )
    paired = stats.ttest_rel(a, b).confidence_interval()
    assert result.difference("tracker")[1:] == pytest.approx(paired)


def test_intervals_cover_the_mean_19_times_in_20():
    intervals = map(estimate, np.random.default_rng(0).normal(3, 2, (4000, 5)))
    assert np.mean([low < 3 < high for _, low, high in intervals]) == pytest.approx(0.95, abs=0.01)


def test_a_search_is_charged_for_a_sweep_that_it_shares():
    env = small_env()
    policy = mcpgym.make_baseline("one-step", env)
    policy.sweep_memo = {}
    rollout(env, policy, 0)
    policy.sweep_memo = {step: (table, 7.0) for step, (table, _) in policy.sweep_memo.items()}
    assert comparison.play(env, policy, 0)["decision_ms"] >= 7000


def test_json_is_strict_and_loads_again(result, tmp_path):
    result.to_json(tmp_path / "new" / "r.json")
    stored = json.loads((tmp_path / "new" / "r.json").read_text(), parse_constant=pytest.fail)
    assert stored["policies"]["static"]["returns"] == result.values("static", "return").tolist()
    assert mcpgym.load_scenario(stored["scenario"]) == mcpgym.load_scenario(SMALL)
    loaded = mcpgym.Evaluation.load(tmp_path / "new" / "r.json")
    assert figures(loaded) == figures(result)
    assert loaded.table() == result.table()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:200], "not the JSON file"),
        (lambda text: "[1]", "not the JSON file"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2', 1), "upgrade"),
        (lambda text: text.replace('"backlog"', '"other"'), "not a complete"),
        (lambda text: text.replace("[1000000, ", "["), "not a complete"),
    ],
)
def test_a_spoilt_file_is_refused(result, tmp_path, spoil, message):
    path = tmp_path / "r.json"
    result.to_json(path)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(ValueError, match=message):
        mcpgym.Evaluation.load(path)


def test_names_stay_text(tmp_path):
    names = ["=1+1", "[bold]x[/bold] :smile:", "a|b\x1b[2J"]
    result = evaluate(dict.fromkeys(names, "random"), episodes=2)
    result.to_csv(tmp_path / "r.csv")
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert [rows[0]["policy"], rows[1]["reference"]] == ["'=1+1"] * 2
    assert float(rows[0]["reward_high"]) == result.mean("=1+1").high
    assert names[1] in result.table() and "\x1b" not in result.table()
    assert r"a\|b" in result.table(markdown=True)


def test_one_episode_has_no_interval(tmp_path):
    result = evaluate(["random", "no-cooperation"], episodes=1)
    result.to_json(tmp_path / "r.json")
    assert math.isnan(result.mean("random").low) and "nan" not in result.table()
    assert (
        json.loads((tmp_path / "r.json").read_text())["policies"]["random"]["mean"]["reward"]["low"]
        is None
    )


class Counting:
    """Recurrent: it counts steps in its state, and checks that episodes are announced."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert deterministic and episode_start[0] == (state is None)
        return np.array([1.0, 1.0]), (state or 0) + 1


class Minimal:
    def __init__(self, env):
        self.env = env

    def predict(self, observation):
        return self.env.encode_action(math.inf, 7), None


def test_every_kind_of_policy_is_paid_alike():
    lock = threading.Lock()  # cannot be pickled

    def scheme(env):
        return lambda _: lock and mcpgym.sparse_lmmse(env.H_known, math.inf)

    bound = mcpgym.make_baseline("greedy:1", small_env())
    result = evaluate(["no-cooperation", Counting(), Counting(), Minimal, scheme, bound])
    assert result.policies[1:] == ("Counting", "Counting (2)", "Minimal", "scheme", "greedy")
    for name in result.policies:
        assert result.values(name) == pytest.approx(result.values("no-cooperation"))


def test_unconverged_steps_are_counted():
    admm = {"solver": "admm", "rounds": 2}
    result = evaluate(["fixed:0.5,7", "greedy:2"], cooperation=admm, episodes=1, episode_steps=3)
    assert result.values("fixed:0.5,7", "unconverged") == [3]
    assert "3 of 3" in result.table() and "0 of 3" in result.table()


def test_baselines_do_not_depend_on_the_modes(result):
    other = evaluate("best-fixed", action_mode="discrete", observation_mode="channel")
    assert np.array_equal(other.values("best-fixed"), result.values("best-fixed"))


@pytest.mark.parametrize("first_seed", [FIRST, 1_999_999, 2_000_003])
def test_tuning_keeps_off_the_scored_seeds(first_seed, monkeypatch):
    tuned_on = set()
    begin = Drop.begin
    spy = lambda drop, env: tuned_on.add(drop.seed) or begin(drop, env)  # noqa: E731
    monkeypatch.setattr(Drop, "begin", spy)
    result = evaluate("best-fixed", first_seed=first_seed)
    assert len(tuned_on) == 4 and min(tuned_on) == result.tuning["first_seed"] >= 2_000_000
    assert not tuned_on & set(result.seeds)


def test_workers_change_nothing_even_if_one_is_killed(result, tmp_path):
    fragile = dies_once(tmp_path / "died", FIRST + 1)
    parallel = evaluate(["all", "fixed:lam=inf,n_clusters=2", fragile], workers=2)
    assert (tmp_path / "died").exists()
    for found, expected in zip(figures(parallel), figures(result), strict=True):
        assert expected.items() <= found.items()
    assert np.array_equal(parallel.values("factory"), evaluate(fragile).values("factory"))


@pytest.fixture
def played(monkeypatch):
    """The seeds of the episodes that are really played."""
    seeds, play = [], comparison.play
    monkeypatch.setattr(comparison, "play", lambda *job: seeds.append(job[2] - FIRST) or play(*job))
    return seeds


def test_the_cache_replays_only_what_is_new_or_damaged(tmp_path, played, monkeypatch):
    first = evaluate("tracker", cache=tmp_path)
    with monkeypatch.context() as patch:
        patch.delattr(Samples, "grid")  # tuning again would fail
        assert figures(evaluate("tracker", cache=tmp_path)) == figures(first)
    assert played == [0, 1, 2]
    [file] = tmp_path.glob(f"*/{FIRST + 1}.json")
    file.write_text(file.read_text().replace('"steps": 12', '"steps": 13'))
    longer = evaluate("tracker", cache=tmp_path, episodes=4)
    assert played[3:] == [1, 3]
    assert np.array_equal(longer.values("tracker")[:3], first.values("tracker"))


def test_the_cache_tells_scenarios_and_policies_apart(tmp_path, played):
    options = {"cache": tmp_path, "episodes": 1}
    evaluate({"mine": "fixed:2"}, **options)
    evaluate({"renamed": "fixed:lam=2"}, **options)
    assert len(played) == 1
    evaluate({"mine": "fixed:3"}, **options)
    evaluate({"mine": "fixed:2"}, backhaul={"overflow_price": 2}, **options)
    evaluate(Minimal, **options)
    evaluate(Minimal, **options)  # code may have been edited
    assert len(played) == 5


@pytest.mark.parametrize(
    ("policies", "options", "message"),
    [
        ([], {}, "no policy"),
        (["tracker", "lookahed"], {}, "did you mean 'lookahead'"),
        (["tracker", "fixed:lam=1e6"], {}, "lam_range"),
        (["tracker", 3], {}, "must be a baseline's name"),
        (["tracker", Minimal(small_env())], {}, "give a factory"),
        ("tracker", {"episodes": 0}, "episodes=0"),
        ("tracker", {"first_seed": -1}, "first_seed=-1"),
        ("tracker", {"workers": 0}, "workers=0"),
        ("tracker", {"tuning_episodes": 0}, "tuning_episodes=0"),
        ("tracker", {"reference": "static"}, "reference='static'"),
        ("tracker", {"ray_address": "local"}, "leave it out"),
        ("tracker", {"chanel": {}}, "did you mean 'channel'"),
    ],
)
def test_bad_input_is_refused_before_any_work(policies, options, message, monkeypatch):
    monkeypatch.delattr(comparison.Comparison, "run")
    with pytest.raises((ValueError, TypeError), match=message):
        evaluate(policies, **options)


def test_a_policy_that_answers_wrongly_is_told_how():
    class Bare:
        def predict(self, observation):
            return np.zeros(2)

    with pytest.raises(TypeError, match=r"must return \(action, state\)"):
        evaluate(Bare())
    with pytest.raises(TypeError, match="called with the env"):
        evaluate(lambda observation: np.zeros(2))
