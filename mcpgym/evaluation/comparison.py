"""Scores policies on the same episodes."""

from collections.abc import Iterable, Mapping
from typing import Any

from mcpgym import _checks
from mcpgym._files import PathLike
from mcpgym._version import __version__
from mcpgym.agents.outside_models import OutsideModel, is_model
from mcpgym.algorithms.utilities import kind_of
from mcpgym.baselines import seeds
from mcpgym.baselines.base import Baseline, BaselineSpec
from mcpgym.baselines.tuning import Tuner, Usage, episode_count
from mcpgym.envs import TASKS, SingleEnv, make_env, make_rules_env
from mcpgym.evaluation import caveats, delivery
from mcpgym.evaluation.metrics import METRICS
from mcpgym.evaluation.policies import Entrant, listed, named, resolve, scenario_for
from mcpgym.evaluation.result import Evaluation
from mcpgym.evaluation.rollout import play
from mcpgym.evaluation.statistics import by_metric
from mcpgym.evaluation.store import Store, digest
from mcpgym.evaluation.workers import Workers
from mcpgym.scenario import Scenario, plug_ins, scenario_dict

EPISODES = 20


def evaluate(
    policies: Any,
    scenario: Scenario | PathLike | Mapping[str, Any] | None = None,
    *,
    episodes: int = EPISODES,
    first_seed: int = seeds.EVALUATION,
    reference: str | None = None,
    tuning_episodes: int | None = None,
    workers: int | None = None,
    ray_address: str | None = None,
    cache: PathLike | None = None,
    progress: bool = True,
    **overrides: Any,
) -> Evaluation:
    """Tune the baselines among `policies`, and return the `Evaluation` of every policy.

    All policies play the same episodes. Only the decision time depends on the number of workers.

    Args:
        policies: One policy, a list, or a dict from names of your choice to policies. A policy is
            a baseline's name, a run's folder, "shipped:NAME", an object with Stable-Baselines3's
            `predict`, a function of one agent's observation in `per_agent`, or a factory. A model
            from `agent_vec_env` plays every agent. A factory is called with the env before each
            episode, and returns such an object or a function of the observation. Outside a dict,
            "all" stands for the task's baselines except "fixed", "forward-queue" and "hindsight".
        scenario: Anything that `load_scenario` takes. Default: the scenario that the runs and
            models among `policies` were trained on, or else the default one.
        episodes: The number of episodes that each policy plays.
        first_seed: Episode k is that of `reset(seed=first_seed + k)`. Training uses seeds below
            the default, and tuning keeps clear of the seeds that you choose.
        reference: The policy that paired differences are taken from. Default: "best-fixed", in
            MCPLinks-v0 "posted-price" and in MCPCellFree-v0 "dcc-fractional", if it takes part.
            Otherwise the first policy.
        tuning_episodes: The most episodes on which a baseline is tuned. Default: 192 for a
            network of up to 19 antennas, and fewer for a larger one. Many rules take only a share
            of them, and the result says how many each took.
        workers: The number of processes. Default: one for each core.
        ray_address: "auto" or the HOST:PORT of a Ray cluster to run on instead.
        cache: A folder that keeps the tuned parameters and the finished episodes of baselines and
            runs, so that a later call does only what is new. It is not used for a scenario that
            holds your own code.
        progress: Whether to show progress bars, on standard error.
        **overrides: Options of `load_scenario`, such as `channel={"snr_db": 6}`. `env` chooses the
            task, as in `env="MCPSites-v0"`. A policy that was made for another task is refused.

    Returns:
        Each policy's figures in each episode. Print it for the table.
    """
    if not (policies := listed(policies)):
        raise ValueError("there is no policy to evaluate; name one, or 'all' for the baselines")
    chosen = scenario_for(policies, scenario, overrides)
    comparison = Comparison(chosen, episodes, first_seed, tuning_episodes)
    given = named(policies, chosen)
    comparison.enter(given)
    if reference is not None:
        _checks.choice("reference", reference, given)
    with Workers(workers, ray_address, progress) as pool:
        return comparison.run(pool, Store(cache), reference)


class Comparison:
    """Policies on the episodes of one scenario. All input is checked before `run` does any work."""

    def __init__(
        self, scenario: Scenario, episodes: int, first_seed: int, tuning_episodes: int | None
    ) -> None:
        first_seed = _checks.integer("first_seed", first_seed, 0, 2**62)
        self.scenario = scenario
        self.seeds = range(first_seed, first_seed + _checks.integer("episodes", episodes, 1, 10**6))
        self.entrants: list[Entrant] = []
        self._env = make_rules_env(scenario)
        count = episode_count(scenario, tuning_episodes)
        clash = self.seeds.start < seeds.TUNING + count and self.seeds.stop > seeds.TUNING
        self._tuning = {"first_seed": self.seeds.stop if clash else seeds.TUNING, "episodes": count}

    def enter(self, policies: Mapping[str, Any]) -> None:
        """Add policies, refusing any that cannot play this scenario."""
        for name, policy in policies.items():
            entrant = resolve(name, policy, self._env)
            entrant.modes = {**entrant.modes, **entrant.baseline.modes}
            if met := [seed for seed in entrant.training_seeds or () if seed in self.seeds]:
                raise ValueError(
                    f"{name} was trained on the episode of seed {min(met)}; "
                    f"evaluate from first_seed={seeds.EVALUATION} on"
                )
            self.entrants.append(entrant)

    def run(self, workers: Workers, store: Store, reference: str | None = None) -> Evaluation:
        """Do the jobs that `store` lacks."""
        if plug_ins(self.scenario):  # nothing can tell whether a user's code has changed
            store = Store(None)
        values = scenario_dict(self.scenario)
        rules = TASKS[self.scenario.env].rules
        without_modes = {k: v for k, v in values.items() if k not in rules.modes}
        env_key = digest(__version__, list(METRICS), without_modes, _fingerprint(self._env))
        self._tune(workers, store, env_key)
        drawn = {e.name: e.usage.episodes for e in self.entrants if e.usage.episodes}
        results = self._play(workers, store, env_key)
        names = [entrant.name for entrant in self.entrants]
        played = {name: [results[name, seed] for seed in self.seeds] for name in names}
        measured = {name: by_metric(episodes) for name, episodes in played.items()}
        notes = caveats.notes(self.scenario, self.entrants, self.seeds, bool(drawn))
        return Evaluation(
            scenario=values,
            seeds=tuple(self.seeds),
            reference=reference or (rules.reference if rules.reference in names else names[0]),
            parameters={entrant.name: entrant.parameters for entrant in self.entrants},
            knows={e.name: _knowledge(e, self.scenario) for e in self.entrants},
            bounds=tuple(e.name for e in self.entrants if e.baseline.is_bound),
            tuning=self._tuning | {"episodes": max(drawn.values())} if drawn else None,
            tuning_episodes=drawn,
            notes=(*notes, *delivery.notes(values, measured)),
            _values=measured,
            _user_rates={name: [one["user_rates"] for one in played[name]] for name in names},
        )

    def _tune(self, workers: Workers, store: Store, env_key: str) -> None:
        """Give each baseline the parameters that the user left out."""
        tuner = Tuner(self._env.scenario, **self._tuning, mapper=workers.map)
        for entrant in self.entrants:
            spec = entrant.make
            if not isinstance(spec, BaselineSpec) or entrant.identity is not None:
                continue
            key = digest(env_key, (spec.baseline.name, spec.parameters), self._tuning)
            tuning = store.load(key, "tuning")
            if tuning is None:
                tuner.usage = Usage()
                tuning = {"parameters": spec.tuned(tuner).parameters, "usage": tuner.usage}
                store.save(key, "tuning", tuning)
            parameters, entrant.usage = tuning["parameters"], Usage(*tuning["usage"])
            entrant.tuned = {k: v for k, v in parameters.items() if k not in spec.parameters}
            entrant.identity = (spec.baseline.name, parameters)
            entrant.make = BaselineSpec(spec.baseline, parameters)
            entrant.parameters = entrant.make(self._env).parameters

    def _play(self, workers: Workers, store: Store, env_key: str) -> dict[tuple[str, int], Any]:
        keys = {e.name: e.identity and digest(env_key, e.identity) for e in self.entrants}
        results = {
            (name, seed): result
            for name, key in keys.items()
            for seed in self.seeds
            if (result := store.load(key, seed)) is not None
        }
        # Searches go first since they take longest, and together since they share their sweeps.
        searches = [entrant for entrant in self.entrants if entrant.baseline.shares_sweeps]
        groups = [searches, *([e] for e in self.entrants if not e.baseline.shares_sweeps)]
        for portable in (False, True):
            jobs = [
                (waiting, seed)
                for group in groups
                for seed in self.seeds
                if (waiting := [e for e in group if (e.name, seed) not in results])
                and waiting[0].portable == portable
            ]
            calls = [([(e.name, e.make, e.modes) for e in group], seed) for group, seed in jobs]
            ended = workers.run("Episodes", _play_together, self.scenario, calls, here=not portable)
            for index, figures in ended:
                group, seed = jobs[index]
                for entrant, result in zip(group, figures, strict=True):
                    if "model" in result:
                        entrant.trained_on, entrant.doubts = result.pop("model")
                    results[entrant.name, seed] = result
                    store.save(keys[entrant.name], seed, result)
        return results


def _knowledge(entrant: Entrant, scenario: Scenario) -> str:
    """The most that a policy's decisions may depend on. A factory has the whole env."""
    if isinstance(entrant.make, BaselineSpec):
        return entrant.baseline.knows.value
    mode = entrant.modes.get("observation_mode", scenario.observation_mode)
    if entrant.by_agent:
        return f"{mode} observation"
    if "observation_mode" not in entrant.modes:
        return "not declared"
    return "all agents' observations" if mode == "local" else f"{mode} observation"


def _play_together(scenario: Scenario, players: Iterable[Any], seed: int) -> list[dict[str, Any]]:
    """One episode for each (name, factory, modes), each in an env of its own."""
    sweeps: dict[int, Any] = {}
    results = []
    for name, make, modes in players:
        env = make_env(scenario, **modes)
        env.reset(seed=seed)  # a factory may look at the channel's shape or the seed
        policy = make(env)
        # Under some utilities, what a sweep gives depends on the policy's own earlier steps.
        same_sweeps = not kind_of(scenario.utility).follows_averages
        if isinstance(policy, Baseline) and policy.shares_sweeps and same_sweeps:
            policy.sweep_memo = sweeps
        results.append(
            _play_model(name, policy, env, seed) if is_model(policy) else play(env, policy, seed)
        )
    return results


def _play_model(name: str, model: Any, env: SingleEnv, seed: int) -> dict[str, Any]:
    """A model's episode, and what it tells of its training. A factory's is first seen here."""
    ours = OutsideModel(model)
    ours.check(name, env)
    return play(env, ours.as_policy(env), seed) | {"model": (ours.trained_on(), ours.doubts())}


def _fingerprint(env: SingleEnv) -> list[str]:
    """Two rewards, so that stored results are not taken for those of a model edited since.

    Computing them also compiles the kernels once, before the workers would each do so.
    """
    env.reset(seed=0)
    env.action_space.seed(0)
    return [f"{env.preview(env.action_space.sample())[0]:.4g}" for _ in range(2)]
