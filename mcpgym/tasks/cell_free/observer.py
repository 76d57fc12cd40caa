"""The observation of MCPCellFree-v0, which `MCPCellFreeEnv` specifies entry by entry."""

from typing import Any

import numpy as np

from mcpgym._threads import run_on_threads
from mcpgym.envs.link_features import GLOBAL, show_network, with_network
from mcpgym.envs.observations import Observer
from mcpgym.tasks.cell_free.global_features import CONTEST, PRESENT, observe_globally
from mcpgym.tasks.cell_free.local_features import CANDIDATE, OWN, Situation, observe_locally
from mcpgym.tasks.cell_free.receivers import CellFreeReceivers


class CellFreeObserver(Observer):
    """A row of features for each user and candidate."""

    def __init__(self, receivers: CellFreeReceivers) -> None:
        state, self._receivers = receivers.state, receivers
        self._global = state.scenario.observation_mode != "local"
        records = (OWN, CANDIDATE, *((GLOBAL, PRESENT, CONTEST) if self._global else ()))
        super().__init__(state, records, *receivers.shape)
        self.space = with_network(self.space, state, receivers.shape)

    def update(self, rows: np.ndarray, threads: int) -> None:
        receivers, queues, utility = self._receivers, self._receivers.queues, self.state.utility
        senders = (
            queues.by_sender(queues.capacity),
            queues.by_sender(queues.room()),
            receivers.last_demand,
        )
        situation = Situation(utility.averages, utility.weights(), utility.valuations, *senders)
        inputs = (rows, receivers.beliefs, situation, receivers.last, self.features)
        run_on_threads(threads, observe_locally, *inputs)
        if self._global:
            run_on_threads(threads, observe_globally, *inputs)

    def observation(self, rows: int | slice) -> Any:
        beliefs, serving = self._receivers.beliefs, self.state.serving[rows]
        return show_network(
            super().observation(rows), beliefs.gains[rows], beliefs.sources[rows], serving
        )
