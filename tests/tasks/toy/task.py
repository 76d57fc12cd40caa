"""The record of Toy-v0, and the parts of its simulator."""

from pathlib import Path

import numpy as np

from mcpgym.envs.actions import AgentActions
from mcpgym.envs.observations import Observer, feature_record
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.queues import Queues
from mcpgym.envs.receivers import Receivers
from mcpgym.envs.simulator import Simulator
from mcpgym.envs.task import Agents, Column, Rules, Task, Training
from mcpgym.rendering.text import Text, row
from mcpgym.scenario.tasks import TaskOptions

FEATURES = feature_record("gain")


def serving_gains(state):
    """(n, senders, users): each sender's power at the first antenna of each user's site."""
    rows = state.serving * state.radio.antennas
    return np.abs(np.take_along_axis(state.H, rows[:, :, None], axis=1)).swapaxes(1, 2) ** 2


def rates(state, sending):
    received = serving_gains(state) * sending[:, :, None]
    signal = np.diagonal(received, axis1=1, axis2=2)
    return np.log2(1 + signal / (1 + received.sum(axis=1) - signal))


class ToyActions(AgentActions):
    example = "sending"


class ToyReceivers(Receivers):
    def prepare(self, rows, threads):
        self.state.truth.reference_rates[:] = rates(self.state, np.ones(self.state.serving.shape))

    def blank(self):
        state = self.state
        W, clusters = np.zeros_like(state.H).mT, np.zeros((state.n, state.radio.n_sites), int)
        outcomes = Outcomes(self.all_envs, W, clusters, queues=1)
        for key in ("user_sending", "user_utility", "user_added_cost"):
            outcomes.arrays[key] = np.zeros(state.serving.shape)
        return outcomes

    def receive(self, decisions, threads):
        outcomes = self.blank()
        outcomes.arrays["user_rates"][:] = rates(self.state, decisions)
        outcomes.arrays["user_utility"][:] = outcomes.arrays["user_rates"]
        outcomes.arrays["user_sending"][:] = decisions
        outcomes.records["sum_rate"] = outcomes.arrays["user_rates"].sum(axis=1)
        outcomes.records["load"] = outcomes.queue_load[:, 0] = decisions.sum(axis=1)
        outcomes.records["converged"] = True
        return outcomes


class ToyObserver(Observer):
    def update(self, rows, threads):
        own = np.diagonal(serving_gains(self.state), axis1=1, axis2=2)
        self.features.view(FEATURES)["gain"][..., 0] = np.log10(own).clip(-5, 5)


class ToyText(Text):
    def decided(self, frame, info):
        return [row("sending", map(str, np.flatnonzero(info["user_sending"])))]


def simulator(state, threads):
    n_users, queues = state.radio.n_users, Queues(state.n, state.radio.n_sites)
    actions, observer = ToyActions("user", (n_users,), 2), ToyObserver(state, [FEATURES], n_users)
    return Simulator(state, actions, ToyReceivers(state), queues, observer, threads)


def themselves(state):
    return np.indices(state.serving.shape)[1]


def difference_rewards(simulator, sending, outcomes):
    silences = 1 - np.eye(sending.shape[1])
    without = [simulator.settle(simulator.receivers.receive(sending * on, 1)) for on in silences]
    return np.transpose([outcomes.rewards - each.rewards for each in without])


TASK = Task(
    id="Toy-v0",
    entry_point="toy.env:ToyEnv",
    vector_entry_point="toy.env:ToyVectorEnv",
    options=TaskOptions(("multidiscrete",), ("summary",)),
    simulator=simulator,
    action_meaning=lambda scenario, on_grid: {},
    agents=Agents("user", ("users",), ("user_",), themselves, "toy.task:difference_rewards"),
    columns=(Column("load", "senders"),),
    rules=Rules("toy.rules:RULES", modes={}, reference="everyone", shown="everyone"),
    training=Training({"ppo": Path(__file__).with_name("recipe.toml")}, "central"),
    text=ToyText,
    picture="toy.picture:ToyPicture",
)
