"""Short programs that step envs and return all that they saw. Add to them, but edit none."""

from functools import partial

import gymnasium as gym
import numpy as np
from recordings import TIGHT, plain, typed

import mcpgym

ENV_ID = "MCPBackhaul-v0"
# With this seed no link or partition is a near tie: ADMM chooses what the native solver does, and
# its figures are within 1e-3. Tuning a solver within its tolerance therefore flips no count.
SEED = 3
# Seven sites, on a backhaul so narrow that the actions below fill the queue and overflow it.
SMALL = {"network": {"rings": 1}, "backhaul": {"capacity_per_site": 1, "buffer_per_site": 1}}
SITES_M = [[0, 0], [700, 100], [250, 640], [-480, 420], [-300, -610]]

# Each list has λ = 0, λ = ∞ and values between, with few and many clusters.
ACTIONS = {
    "box": np.array([[0.1, 0.3], [-1, -1], [-0.2, 1], [1, -0.3]], np.float32),
    "multidiscrete": np.array([[6, 4], [0, 0], [4, 6], [11, 2]]),
    "discrete": np.array([46, 0, 34, 79]),
}


def cost_model(*, load, capacity, backlog, overflow, regrouped, signalling):
    return (
        load**2 / (100 * capacity) + 0.2 * backlog + 0.7 * overflow + 0.1 * regrouped + signalling
    )


def rayleigh(rng, shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


class RayleighModel:
    n_sites, antennas, n_users = 3, 2, 4

    def episode(self, rng, steps):
        return mcpgym.ChannelTrace(rayleigh(rng, (steps, 6, 4)), antennas=2, snr_db=10)


def small_trace():
    """Two episodes of five intervals, with four sites and five users."""
    return mcpgym.ChannelTrace(rayleigh(np.random.default_rng(1), (2, 5, 4, 5)), snr_db=10)


def gains_trace():
    gains_db = np.random.default_rng(2).uniform(-10, 20, (2, 4, 5))
    return mcpgym.ChannelTrace(gains_db, axes="drop,site,user", values="gains_db")


def small(**changes):
    """The keywords of the small scenario, with `changes` laid over its groups."""
    groups = {name: group | changes.pop(name, {}) for name, group in SMALL.items()}
    return {"episode_steps": 4} | groups | changes


def describe_space(space):
    if isinstance(space, gym.spaces.Dict):
        # A further part would break every stored policy, so the parts are a list.
        return [[name, describe_space(part)] for name, part in space.items()]
    facts = {"class": type(space).__name__, "dtype": space.dtype.name, "shape": space.shape}
    bounds = [name for name in ("low", "high", "n", "nvec", "start") if hasattr(space, name)]
    return facts | {name: getattr(space, name) for name in bounds}


def describe_info(info):
    """`info` with the solver's effort, which tuning may change, reduced to any or none."""
    described = typed(info)
    for key in {"iterations", "rounds", "signalling"} & info.keys():
        described[key] = {np.asarray(info[key]).dtype.name: info[key] > 0}
    return described


def describe_step(observation, reward, terminated, truncated, info):
    outcome = {"reward": reward, "terminated": terminated, "truncated": truncated}
    return typed({"observation": observation} | outcome) | {"info": describe_info(info)}


def play(env, policy=None):
    """One episode of `policy(core env)`, by default of the fixed actions."""
    core = env.unwrapped
    observation, info = env.reset(seed=SEED)
    seen = {
        "spaces": [describe_space(env.observation_space), describe_space(env.action_space)],
        "sizes": [core.n_sites, core.antennas, core.n_users],
        "reset": typed({"observation": observation, "info": info}),
    }
    for step, action in enumerate(ACTIONS[core.scenario.action_mode], 1):
        seen[f"step {step}"] = describe_step(*env.step(policy(core) if policy else action))
        seen[f"state {step}"] = typed(
            {
                "first row of H": core.H[0, :3],
                "first row of H_known": core.H_known[0, :3],
                "serving": core.serving,
                "queue": [core.capacity, core.backlog],
                "elapsed": core.elapsed,
            }
        )
    # An unseeded reset goes on in the stream of the seeded one.
    seen["next reset"] = typed(env.reset()[0])
    return seen


def episode(**changes):
    return play(gym.make(ENV_ID, **small(**changes)))


def named_scenario(name):
    return play(gym.make(ENV_ID, scenario=name, episode_steps=4))


def replay(**channel):
    return play(gym.make(ENV_ID, channel=channel, episode_steps=4))


def solutions_as_actions():
    def policy(core):
        if core.elapsed % 2:
            return mcpgym.make_solution(mcpgym.lmmse(core.H_known), clusters=[0, 0, 1, 1, 1, 2, 2])
        return mcpgym.sparse_lmmse(core.H_known, 3.0, refit=True)

    return play(gym.make(ENV_ID, **small()), policy)


def priced_signalling():
    """The cost and reward apart from signalling, since the count of messages may be tuned."""
    price = 1e-5
    options = small(cooperation={"solver": "admm"}, backhaul={"signalling_price": price})
    env = gym.make(ENV_ID, **options)
    env.reset(seed=SEED)
    _, reward, _, _, info = env.step(ACTIONS["box"][0])
    charge = price * info["signalling"]
    return {"charged": charge > 0.1, "rest": [reward + charge, info["backhaul_cost"] - charge]}


def look_ahead(**changes):
    """`sweep`, `preview` and the coding of actions, one step into an episode."""
    core = gym.make(ENV_ID, **small(**changes)).unwrapped
    actions = ACTIONS[core.scenario.action_mode]
    core.reset(seed=SEED)
    core.step(actions[1])
    grid = core.sweep()
    lams = grid["lams"][[0, 4, 7, -1]]
    reward, info = core.preview(actions[0])
    return {
        "grid": typed({key: grid[key] for key in ("lams", "n_clusters", "reward")}),
        "sweep": typed(core.sweep(lams, [2, 5, 7])),
        "preview": {"reward": typed(reward), "info": describe_info(info)},
        "decoded": [list(core.decode_action(action)) for action in actions],
        "encoded": [typed(core.encode_action(lam, 3)) for lam in lams],
        "step afterwards": describe_step(*core.step(actions[2])),
    }


def info_of_env(infos, index):
    """What a batch's `info` says of one env: the entries that its masks mark as present.

    An env that has just restarted shows the values of `reset`. Their masks, which 1.1.0 wrongly
    set, are left to test_programs_of_1_0_0.py.
    """
    return {
        key: info_of_env(values, index) if isinstance(values, dict) else values[index]
        for key, values in infos.items()
        if not key.startswith("_")
        and infos[f"_{key}" if key.startswith("final_") else "_reference_utility"][index]
    }


def describe_batch_info(infos, n_envs):
    described = []
    for index in range(n_envs):
        info = info_of_env(infos, index)
        final = (
            {"final_info": describe_info(info.pop("final_info"))} if "final_info" in info else {}
        )
        described.append(describe_info(info) | final)
    return described


def play_batch(envs):
    """Four steps of envs whose episodes have two, so that each is reset on the way."""
    n_envs = envs.num_envs
    observations, infos = envs.reset(seed=SEED)
    seen = {
        "spaces": [describe_space(envs.observation_space), describe_space(envs.action_space)],
        "reset": [typed(observations), describe_batch_info(infos, n_envs)],
    }
    for step in range(1, 5):
        *outcome, infos = envs.step(np.roll(ACTIONS["box"], step, axis=0)[:n_envs])
        seen[f"step {step}"] = [*map(typed, outcome), describe_batch_info(infos, n_envs)]
        if step == 2 and envs.metadata["autoreset_mode"] == gym.vector.AutoresetMode.DISABLED:
            observations, infos = envs.reset(options={"reset_mask": outcome[-1]})
            seen["masked reset"] = [typed(observations), describe_batch_info(infos, n_envs)]
    envs.close()
    return seen


def batch(autoreset_mode, **changes):
    options = small(episode_steps=2, **changes)
    return play_batch(gym.make_vec(ENV_ID, 2, autoreset_mode=autoreset_mode, threads=1, **options))


def site_task(env_id, **changes):
    """Three steps of a task with many agents. Its default five sites have no ties in distance."""
    env = gym.make(env_id, **SMALL | {"network": {"sites": SITES_M}} | changes)
    observation, info = env.reset(seed=SEED)
    levels, entries = env.action_space.nvec, np.arange(env.action_space.nvec.size)
    seen = {
        "spaces": [describe_space(env.observation_space), describe_space(env.action_space)],
        "features": env.unwrapped.feature_names,
        "reset": typed({"observation": observation, "info": info}),
    }
    for step in range(1, 4):
        seen[f"step {step}"] = describe_step(*env.step((entries**2 + 5 * step) % levels))
    return seen


def many_agents():
    env = mcpgym.parallel_env("MCPLinks-v0", reward="own", network={"sites": SITES_M})
    env.reset(seed=SEED)
    observations, rewards, *_ = env.step({agent: [3, 0, 1, 5] for agent in env.agents})
    return typed({"observation": observations["site_2"], "rewards": rewards})


CELL_FREE = {"network": {"sites": 6, "users": 4, "side_m": 200}, "channel": {"pilots": 2}}


def estimated_trace():
    H = rayleigh(np.random.default_rng(6), (6, 4, 3))
    return mcpgym.ChannelTrace(H, estimate=0.9 * H, error_covariance=np.full((4, 3, 1, 1), 0.1))


def rewards_of_levels(scenario):
    """Of three steps in MCPCellFree-v0, whose observations are too large to keep."""
    env = gym.make("MCPCellFree-v0", scenario=scenario)
    env.reset(seed=SEED)
    levels, entries = env.action_space.nvec, np.arange(env.action_space.nvec.size)
    return [env.step((entries**2 + 5 * step) % levels)[1] for step in range(3)]


def users_as_envs(reward):
    mixture = [{}, {"network": {"users": 3, "antennas": 2}}]
    vec = mcpgym.agent_vec_env(n_envs=2, reward=reward, mixture=mixture, threads=1, **CELL_FREE)
    vec.seed(SEED)
    vec.reset()
    observations, rewards, _, infos = vec.step(np.arange(7 * 6).reshape(7, 6) ** 2 % 5)
    return typed({"observation": observations[5], "rewards": rewards, "info": infos[5]})


def cell_free_on_arrays():
    H, bits = 3 * rayleigh(np.random.default_rng(7), (3, 2)), [[np.inf, 0], [4, np.inf], [2, 6]]
    known = {"error_covariance": np.full((3, 2, 1, 1), 0.2), "power": [1, 0.3]}
    combiners = ("mmse", "partial_mmse", "mr")
    return {name: mcpgym.cell_free_rates(H, bits, combiner=name, **known) for name in combiners}


def functions_on_arrays():
    H = rayleigh(np.random.default_rng(3), (5, 5)) + 3 * np.eye(5)
    lam = 0.3 * mcpgym.lambda_max(H)
    solutions = {
        "sparse": mcpgym.sparse_lmmse(H, lam),
        "ratio cut": mcpgym.sparse_lmmse(H, lam, clusters=[0, 0, 1, 1, 2], penalty="ratio_cut"),
        "path": mcpgym.regularization_path(H, [2 * lam, lam / 2])[1],
        "dynamic": mcpgym.dynamic_clustering(H, lam, 3, seed=0),
        "greedy": mcpgym.greedy_clustering(H, 2, seed=0),
        "forward": mcpgym.forward_selection(H, links=4),
    }
    W = mcpgym.lmmse(H)
    return {
        "lam": lam,
        "users": [mcpgym.user_sinr(W, H), mcpgym.user_rates(W, H), mcpgym.user_mse(W, H)],
        "links": mcpgym.count_links(W, clusters=[0, 0, 0, 1, 1], intra_model="head"),
        "for links": mcpgym.sparse_lmmse(H, mcpgym.lambda_for_links(H, 6)).inter_links,
    } | {
        name: plain([found.W, found.clusters, found.inter_links, found.intra_links])
        for name, found in solutions.items()
    }


IMPERFECT = {"csi_error": 0.1, "csi_delay_steps": 1}
FORWARD = {"scheme": "forward"}
RING = [(site, (site + 1) % 7) for site in range(7)]
PRICES = {"link_price": 0.1, "delay_price": 0.2, "overflow_price": 0.6, "regroup_price": 0.03}

PROGRAMS = {
    "default": partial(named_scenario, "default"),
    "two-antennas": partial(named_scenario, "two-antennas"),
    "small": episode,
    "multidiscrete": partial(episode, action_mode="multidiscrete"),
    "discrete": partial(episode, action_mode="discrete"),
    "channel-observation": partial(episode, observation_mode="channel", channel=IMPERFECT),
    "proportional-fair": partial(episode, utility="proportional_fair"),
    "refit": partial(episode, cooperation={"refit": True}),
    "lam-relative": partial(episode, cooperation={"lam_relative": True}),
    "lam-range": partial(episode, cooperation={"lam_range": (1, 20), "lam_levels": 6}),
    "antennas": partial(episode, network={"antennas": 3, "users_per_site": 2}),
    "wrap-around": partial(episode, network={"wrap_around": True}, channel={"fading": False}),
    "sites": lambda: play(gym.make(ENV_ID, network={"sites": SITES_M}, episode_steps=4)),
    "imperfect": partial(episode, channel=IMPERFECT),
    "handover": partial(
        episode, channel={"handover_hysteresis_db": 1, "speed_kmh": 60, "interval_ms": 2000}
    ),
    "prices": partial(episode, backhaul=PRICES | {"intra_model": "head", "intra_weight": 0.8}),
    "unlimited-capacity": partial(episode, backhaul={"capacity_per_site": np.inf}),
    "cost-model": partial(episode, backhaul={"cost_model": cost_model}),
    "trace": lambda: replay(trace=small_trace()),
    "trace-of-gains": lambda: replay(trace=gains_trace(), csi_error=0.1),
    "channel-model": partial(replay, model=RayleighModel()),
    "solutions-as-actions": solutions_as_actions,
    "forward": partial(episode, cooperation=FORWARD),
    "forward-antennas": partial(
        episode, cooperation=FORWARD, network={"antennas": 2}, utility="proportional_fair"
    ),
    "forward-imperfect": partial(
        episode, cooperation=FORWARD, channel=IMPERFECT, action_mode="discrete"
    ),
    "cvxpy": partial(episode, cooperation={"solver": "cvxpy"}),
    "cvxpy-refit-relative": partial(
        episode, cooperation={"solver": "cvxpy", "refit": True, "lam_relative": True}
    ),
    "admm": partial(episode, cooperation={"solver": "admm"}),
    "admm-antennas": partial(episode, cooperation={"solver": "admm"}, network={"antennas": 2}),
    "admm-ring-cold": partial(
        episode, cooperation={"solver": "admm", "graph": RING, "warm_start": False}
    ),
    "admm-rho": partial(episode, cooperation={"solver": "admm", "rho": 30, "rounds": 100_000}),
    "admm-signalling": priced_signalling,
    "look-ahead": look_ahead,
    "look-ahead-imperfect": partial(look_ahead, channel=IMPERFECT, action_mode="multidiscrete"),
    "look-ahead-relative": partial(look_ahead, cooperation={"lam_relative": True, "refit": True}),
    "look-ahead-forward": partial(look_ahead, cooperation=FORWARD, action_mode="discrete"),
    "batch-next-step": partial(batch, "NextStep"),
    "batch-same-step": partial(batch, "SameStep"),
    "batch-disabled": partial(batch, "Disabled"),
    "batch-forward": partial(batch, "NextStep", cooperation=FORWARD),
    "admm-batch": partial(batch, "NextStep", cooperation={"solver": "admm"}),
    "functions-on-arrays": functions_on_arrays,
    "sites-task": partial(site_task, "MCPSites-v0"),
    "links-task": partial(site_task, "MCPLinks-v0"),
    "links-global": partial(site_task, "MCPLinks-v0", observation_mode="global", channel=IMPERFECT),
    "links-shared": partial(site_task, "MCPLinks-v0", backhaul={"topology": "shared"}),
    "many-agents": many_agents,
    "pilots": partial(episode, channel={"pilots": 3}),
    "links-cut": partial(site_task, "MCPLinks-v0", backhaul={"overflow": "cut"}),
    "links-pilots": partial(site_task, "MCPLinks-v0", channel={"pilots": 3}),
    "cell-free-task": partial(site_task, "MCPCellFree-v0", **CELL_FREE),
    "cell-free-global": partial(
        site_task, "MCPCellFree-v0", **CELL_FREE, observation_mode="global", utility="min_rate"
    ),
    "cell-free-power": partial(
        site_task,
        "MCPCellFree-v0",
        scenario="cell-free-book",
        cooperation={"control": "power"},
        **CELL_FREE,
    ),
    "cell-free-default": partial(rewards_of_levels, "cell-free"),
    "cell-free-book": partial(rewards_of_levels, "cell-free-book"),
    "cell-free-on-arrays": cell_free_on_arrays,
    **{f"users-{name}": partial(users_as_envs, name) for name in ("team", "own", "difference")},
}


def tolerance(program):
    """Relative, or absolute below 1. Counts of links and the clusters must always be equal."""
    if program.startswith("admm"):
        return 5e-3  # ten times the residual at which a step's ADMM stops
    if program.startswith("cvxpy"):
        return 1e-3  # an objective within 1e-6 leaves the weights within about its root
    return TIGHT
