"""One of everything that users store: how it was written, and what opening it shows."""

import csv
import json
import shutil
from functools import partial

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from recordings import TIGHT, plain, typed
from release_episodes import (
    ACTIONS,
    CELL_FREE,
    ENV_ID,
    PRICES,
    SEED,
    SITES_M,
    cost_model,
    estimated_trace,
    gains_trace,
    play,
    play_batch,
    rayleigh,
    rewards_of_levels,
    small,
    small_trace,
)

import mcpgym

STEPS = 32  # two checkpoints of the recipes below
_TINY = {"n_envs": 2, "checkpoint_steps": 16, "net_arch": [4]}
_REPLAY = {"buffer_size": 64, "learning_starts": 8, "batch_size": 8}
# The default schedule ends near 0, where a resumed run's only update would hardly move a weight.
_BRISK = {"learning_rate": {"start": 3e-3, "end": 1e-3}}
RECIPES = {
    "ppo": _TINY | {"sb3": _BRISK | {"n_steps": 8, "batch_size": 8, "n_epochs": 2}},
    "sac": _TINY | {"sb3": _REPLAY},
    "dqn": _TINY | {"sb3": _REPLAY | {"target_update_interval": 12}},
}
RUNS = ("ppo", "sac", "dqn", "ppo-on-a-trace")

# Runs of one policy that all sites share.
SHARED_RUNS = {
    "sites": {"env": "MCPSites-v0"},
    "links-local": {"env": "MCPLinks-v0"},
    "links-global": {"env": "MCPLinks-v0", "observation_mode": "global"},
}
_SHARED_RECIPE = RECIPES["ppo"] | {"net_arch": [4, 4], "activation": "tanh"}
# So high that two updates already make the choices differ from row to row.
_SHARED_RECIPE["sb3"] = _SHARED_RECIPE["sb3"] | {"learning_rate": 0.3}
# Two networks of 4 and 12 users make STEPS in two steps.
_MIXTURE = [{}, {"network": {"users": 12}, "channel": {"pilots": None}}]
_USERS_RECIPE = _SHARED_RECIPE | {"mixture": _MIXTURE}
_USERS_RECIPE["sb3"] = _SHARED_RECIPE["sb3"] | {"n_steps": 1, "learning_rate": 0.03}

_QUIET = {"workers": 1, "progress": False}
SCORING = {"episodes": 2, "tuning_episodes": 2} | _QUIET
BASELINES = ["best-fixed", "tracker", "fixed:lam=inf"]
METRICS = [
    *("return", "steps", "reward", "sum_rate", "user_rate_p5", "inter_links", "intra_links"),
    *("load", "backlog", "overflow", "unconverged"),
]


def evaluate_with_cache(folder):
    policies = {name: name for name in BASELINES} | {"agent": folder / "runs" / "sac"}
    return mcpgym.evaluate(policies, small(), cache=folder / "cache", **SCORING)


def run_sweep(folder, seeds=(0,)):
    training = {"algos": "ppo", "seeds": seeds, "steps": STEPS // 2, "recipe": RECIPES["ppo"]}
    scenarios = {"small": small()}
    return mcpgym.sweep(folder / "sweep", scenarios, policies="best-fixed", **training, **SCORING)


def write_files(folder):
    _write_scenarios(folder / "scenarios")
    _write_runs(folder / "runs")
    (folder / "partial-recipe.toml").write_text(
        'algo = "ppo"\nsteps = 16\nn_envs = 2\nnet_arch = [3]\n\n[sb3]\nn_steps = 8\n'
        "batch_size = 8\nlearning_rate = { start = 5e-4, end = 0 }\n"
    )
    result = evaluate_with_cache(folder)
    result.to_json(folder / "results.json")
    result.to_csv(folder / "results.csv")
    run_sweep(folder)
    single = gym.make(ENV_ID, **small())
    vector = gym.make_vec(ENV_ID, 2, threads=1, **small(episode_steps=2))
    (folder / "spec.json").write_text(single.spec.to_json())
    (folder / "vector-spec.json").write_text(vector.spec.to_json())
    # TensorBoard names a log after the machine that wrote it.
    for log in list(folder.rglob("events.out.tfevents.*")):
        log.rename(log.with_name("events.out.tfevents.0.recorded"))


def _write_scenarios(folder):
    folder.mkdir(parents=True)
    gym.make(ENV_ID, **small()).unwrapped.record_episode(SEED).save(folder / "episode.npz")
    gains_trace().save(folder / "gains.npz")
    estimated_trace().save(folder / "estimated.npz")
    mcpgym.load_scenario(CELL_FREE, env="MCPCellFree-v0").save(folder / "cell-free.toml")
    np.save(folder / "measured.npy", 1e-5 * rayleigh(np.random.default_rng(4), (4, 12, 3)))
    measured = mcpgym.load_channels(
        folder / "measured.npy", axes="antenna,time,user", antennas=2, gain_db=105, part="train"
    )
    ring = [(site, (site + 1) % 7) for site in range(7)]
    scenarios = {
        "changed": small(
            channel={"snr_db": 6.2, "csi_error": 0.05, "handover_hysteresis_db": 3},
            backhaul=PRICES | {"capacity_per_site": np.inf},
            cooperation={"refit": True, "lam_range": (0.5, 50)},
            utility="proportional_fair",
            action_mode="discrete",
        ),
        "forward": small(cooperation={"scheme": "forward"}),
        "admm": small(cooperation={"solver": "admm", "graph": ring, "rounds": 3000}),
        "sites": {"network": {"sites": SITES_M, "antennas": 2}},
        "trace-in-memory": {"channel": {"trace": small_trace()}},
        "trace-in-a-file": {"channel": {"trace": measured}},
        "cost-model": small(backhaul={"cost_model": cost_model}),
    }
    for name, options in scenarios.items():
        mcpgym.load_scenario(options, episode_steps=4).save(folder / f"{name}.toml")


def _write_runs(folder):
    train = partial(mcpgym.train, steps=STEPS, seed=1, threads=1, progress=False)
    for algo, recipe in RECIPES.items():
        train(folder / algo, small(), algo=algo, recipe=recipe)
    traced = {"channel": {"trace": small_trace()}, "observation_mode": "channel"}
    normalised = RECIPES["ppo"] | {"action_mode": "box", "normalize_observations": True}
    train(folder / "ppo-on-a-trace", traced | {"episode_steps": 4}, recipe=normalised)
    for name, task in SHARED_RUNS.items():
        train(folder / name, small() | task, recipe=_SHARED_RECIPE)
    of_users = CELL_FREE | {"env": "MCPCellFree-v0", "episode_steps": 1}
    train(folder / "cell-free", of_users, recipe=_USERS_RECIPE)


def rewards(scenario):
    env = gym.make(ENV_ID, scenario=scenario)
    env.reset(seed=SEED)
    return [env.step(action)[1] for action in ACTIONS[env.unwrapped.scenario.action_mode]]


def open_scenario(name, folder, **overrides):
    scenario = mcpgym.load_scenario(folder / "scenarios" / f"{name}.toml", **overrides)
    scenario.save(folder / "again.toml")
    assert mcpgym.load_scenario(folder / "again.toml", **overrides) == scenario
    return rewards(scenario)


def open_trace(name, folder):
    trace = mcpgym.load_channels(folder / "scenarios" / f"{name}.npz")
    members = ("digest", "n_sites", "antennas", "lengths", "serving", "sites_m", "gains_only")
    replayed = rewards({"channel": {"trace": trace}, "episode_steps": 4})
    return {member: getattr(trace, member) for member in members} | {"rewards": replayed}


def varied_observations(space):
    """Eight observations from all over the space, on which even a tiny policy acts differently."""
    if isinstance(space, gym.spaces.Dict):
        return {name: varied_observations(part) for name, part in space.items()}
    numbers = np.arange(8 * space.shape[0]).reshape(8, -1)
    return (3 * np.sin(numbers**2)).astype(np.float32)


def open_policy(run, folder):
    """The run's policy, that of its first checkpoint, and the two files that one shares."""
    run, shared = folder / "runs" / run, folder / "shared"
    shared.mkdir()
    for name in ("policy.json", "policy.npz"):
        shutil.copy(run / name, shared)
    scenario = mcpgym.load_policy(run).scenario
    box_env = gym.make(ENV_ID, scenario=scenario, action_mode="box")
    observations = varied_observations(box_env.observation_space)
    policies = {
        "run": mcpgym.load_policy(run),
        "checkpoint": mcpgym.load_policy(min((run / "checkpoints").glob("*/"))),
        "shared": mcpgym.load_policy(shared),
        "as Box actions": mcpgym.load_policy(run, box_env),
    }
    policies["run"].check(gym.make(ENV_ID, scenario=scenario))
    return {"rewards of its scenario": rewards(scenario)} | {
        name: {
            "facts": [policy.algo, policy.seed, policy.steps, policy.modes],
            "actions": typed(policy.predict(observations)[0]),
        }
        for name, policy in policies.items()
    }


def open_shared_policy(run, folder):
    """Its actions on rows from all over the space."""
    policy = mcpgym.load_policy(folder / "runs" / run)
    env = gym.make(policy.scenario.env, scenario=policy.scenario)
    policy.check(env)
    numbers = np.arange(np.prod(env.observation_space.shape)).reshape(env.observation_space.shape)
    return {
        "facts": [policy.algo, policy.seed, policy.steps, policy.modes],
        "actions": typed(policy.predict(3 * np.sin(numbers**2))[0]),
    }


def weights(run):
    """Every network of the run, the critics and target networks included."""
    return {k: v.numpy() for k, v in mcpgym.load_model(run).policy.state_dict().items()}


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def resume(run, folder):
    """The weights after one more checkpoint, which depend on the optimisers and replay buffer."""
    run = folder / "runs" / run
    curve = read_csv(run / "progress.csv")
    mcpgym.train(run, resume=True, steps=STEPS + 16, threads=1, progress=False)
    longer = read_csv(run / "progress.csv")
    assert len(longer) > len(curve)
    assert all(old.items() <= new.items() for old, new in zip(curve, longer, strict=False))
    return {"steps": mcpgym.load_policy(run).steps, "weights": weights(run)}


def repeat(run, folder):
    """A new run from the scenario and recipe files of a stored one."""
    run = folder / "runs" / run
    options = {"recipe": run / "recipe.toml", "seed": 1, "threads": 1, "progress": False}
    return weights(mcpgym.train(folder / "again", run / "scenario.toml", **options))


def train_on_partial_recipe(folder):
    """Only what the file sets: the rest comes from a default recipe, which may be tuned."""
    recipe = folder / "partial-recipe.toml"
    run = mcpgym.train(folder / "new", small(), recipe=recipe, threads=1, progress=False)
    model = mcpgym.load_model(run)
    sizes = [model.num_timesteps, model.n_envs, model.policy.net_arch, model.batch_size]
    return {"sizes": sizes, "learning rate": [1e4 * model.lr_schedule(left) for left in (1, 0.5)]}


def describe_results(result):
    facts = ("policies", "seeds", "scenario", "reference", "parameters", "tuning")
    return {fact: getattr(result, fact) for fact in facts} | {
        "values": {p: {m: result.values(p, m) for m in METRICS} for p in result.policies},
        "means": {p: [tuple(result.mean(p)), tuple(result.difference(p))] for p in result.policies},
    }


def open_results(name, folder):
    result = mcpgym.Evaluation.load(folder / name)
    result.to_json(folder / "again.json")
    result.to_csv(folder / "again.csv")
    again = mcpgym.Evaluation.load(folder / "again.json")
    assert plain(describe_results(again)) == plain(describe_results(result))
    assert all(policy in result.table() for policy in result.policies)
    written = json.loads((folder / "again.json").read_text(encoding="utf-8"))["policies"]
    return describe_results(result) | {
        "notes": result.notes,
        "version": result.version,
        "decision_ms": [result.values(policy, "decision_ms") for policy in result.policies],
        "written again": written[result.reference],
        "columns": dict.fromkeys(read_csv(folder / "again.csv")[0]),
    }


def resume_sweep(folder):
    result = run_sweep(folder)["small"]
    tables = {name: read_csv(folder / "sweep" / name) for name in ("summary.csv", "seeds.csv")}
    return describe_results(result) | {name: dict.fromkeys(t[0]) for name, t in tables.items()}


def open_spec(folder):
    seen = play(gym.make(EnvSpec.from_json((folder / "spec.json").read_text())))
    return {key: seen[key] for key in ("spaces", "reset", "step 1")}


def open_vector_spec(folder):
    seen = play_batch(gym.make_vec(EnvSpec.from_json((folder / "vector-spec.json").read_text())))
    return {key: seen[key] for key in ("spaces", "reset", "step 1")}


_SCENARIOS = ("changed", "forward", "admm", "sites", "trace-in-memory", "trace-in-a-file")

# Each takes a copy of the stored files, which it may change.
READERS = {
    **{f"scenario-{name}": partial(open_scenario, name) for name in _SCENARIOS},
    "scenario-cost-model": partial(
        open_scenario, "cost-model", backhaul={"cost_model": cost_model}
    ),
    **{f"trace-{name}": partial(open_trace, name) for name in ("episode", "gains", "estimated")},
    **{f"policy-{run}": partial(open_policy, run) for run in RUNS},
    **{f"resume-{run}": partial(resume, run) for run in RUNS},
    **{f"repeat-{run}": partial(repeat, run) for run in RECIPES},
    **{f"policy-{run}": partial(open_shared_policy, run) for run in (*SHARED_RUNS, "cell-free")},
    **{f"resume-{run}": partial(resume, run) for run in (*SHARED_RUNS, "cell-free")},
    "scenario-cell-free": lambda folder: rewards_of_levels(folder / "scenarios" / "cell-free.toml"),
    "partial-recipe": train_on_partial_recipe,
    "results": partial(open_results, "results.json"),
    "sweep-results": partial(open_results, "sweep/small/results.json"),
    "cache": lambda folder: describe_results(evaluate_with_cache(folder)),
    "sweep": resume_sweep,
    "spec": open_spec,
    "vector-spec": open_vector_spec,
}


def tolerance(reader):
    if reader == "scenario-admm":
        return 5e-3  # as for its episodes
    if reader.startswith(("resume", "repeat")):
        return 2e-4  # float32 training on another processor; one update moves a weight by 1e-3
    return TIGHT
