"""The default network of a shared policy. `pooling.pooled_scores` is the same in NumPy."""

import itertools
from collections.abc import Mapping, Sequence

import torch
from torch import nn

from mcpgym.agents.recipe import ACTIVATIONS
from mcpgym.agents.shared.pooling import USUAL_REQUESTS, sender_labels

# Training begins with few links: the level of no link is e³ = 20 times as likely as any other.
_HEAD_START = 3.0


class PooledNetwork(nn.Module):
    """Scores the levels of each row of an observation, with the same weights for all rows.

    Rows learn of each other only through sums, so their order does not matter and their number is
    free. One is the mean along the last axis of rows: over a site's candidates in MCPLinks-v0, and
    over the sites in MCPSites-v0. The other is over the rows that show the same sender.

    Args:
        n_features: the length of a row.
        n_levels: the choices that a row has.
        widths: of the first layer, and then of each round of pooling.
        activation: a key of `ACTIVATIONS`.
        idle_level: the level that asks for no link.
        sender_columns: where a row shows its sender. Without any, there is no sum by sender.
    """

    def __init__(
        self,
        n_features: int,
        n_levels: int,
        widths: Sequence[int],
        activation: str,
        idle_level: int,
        sender_columns: Sequence[int],
    ) -> None:
        super().__init__()
        self.activation = getattr(nn, ACTIVATIONS[activation])()
        self.sender_columns = sender_columns
        self.first = nn.Linear(n_features, widths[0])
        self.rounds = nn.ModuleList(
            _Round(before, after, self.activation, bool(sender_columns))
            for before, after in itertools.pairwise(widths)
        )
        self.last = nn.Linear(widths[-1], n_levels)
        with torch.no_grad():
            self.last.weight *= 0.1
            self.last.bias[idle_level] = _HEAD_START

    def forward(self, observations: torch.Tensor | Mapping[str, torch.Tensor]) -> torch.Tensor:
        """(batch, ..., levels) from (batch, ..., features), or from a Dict's "summary"."""
        rows = observations["summary"] if isinstance(observations, Mapping) else observations
        senders = None
        if self.sender_columns:
            labels = sender_labels(rows.detach().cpu().numpy(), self.sender_columns)
            senders = torch.as_tensor(labels, device=rows.device)
        x = self.activation(self.first(rows))
        for pooling in self.rounds:
            x = pooling(x, senders)
        return self.last(x)


class _Round(nn.Module):
    """Updates each row from itself and from what was pooled."""

    def __init__(self, before: int, after: int, activation: nn.Module, by_sender: bool) -> None:
        super().__init__()

        def message() -> nn.Module:
            return nn.Sequential(nn.Linear(before, after), activation, nn.Linear(after, after))

        self.activation, self.own, self.from_mean = activation, nn.Linear(before, after), message()
        if by_sender:
            self.from_sender = message()

    def forward(self, x: torch.Tensor, senders: torch.Tensor | None) -> torch.Tensor:
        # Unlike `mean`, `sum` has a gradient that need not be written out for every row.
        update = self.own(x) + self.from_mean(x.sum(dim=-2, keepdim=True) / x.shape[-2])
        if senders is not None:
            sums = x.new_zeros(int(senders.max()) + 1, x.shape[-1])
            sums = sums.index_add(0, senders, x.flatten(0, -2)) / USUAL_REQUESTS
            update = update + self.from_sender(sums).index_select(0, senders).view(update.shape)
        update = self.activation(update)
        return x + update if update.shape == x.shape else update
