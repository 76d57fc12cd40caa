"""Train a torch network of your own that all sites share. Usage: own_network.py [STEPS]

In this one, the candidates of a site attend to each other. The default number of steps only shows
that it runs; try 32000.
"""

import sys
import tempfile

from torch import nn

import mcpgym


class Attention(nn.Module):
    def __init__(self, n_features, n_levels, width=32):
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(n_features, width), nn.ReLU())
        self.attend = nn.MultiheadAttention(width, num_heads=2, batch_first=True)
        self.score = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, n_levels))

    def forward(self, rows):
        """From (batch, sites, candidates, features) to (batch, sites, candidates, levels)."""
        x = self.embed(rows).flatten(0, 1)
        x = x + self.attend(x, x, x, need_weights=False)[0]
        return self.score(x).unflatten(0, rows.shape[:2])


steps = int(sys.argv[1]) if len(sys.argv) > 1 else 256

with tempfile.TemporaryDirectory() as folder:
    mcpgym.train(folder, {"env": "MCPLinks-v0"}, steps=steps, recipe={"network": Attention})
    # A run stores the weights but no code, so loading needs the class again.
    policy = mcpgym.load_policy(folder, network=Attention)
    print(mcpgym.evaluate({"none": "no-cooperation", "attention": policy}, episodes=2, workers=1))
