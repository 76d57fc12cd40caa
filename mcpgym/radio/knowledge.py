"""What the network knows of the channel: an estimate, some intervals old."""

import math
from collections import deque

import numpy as np

from mcpgym.radio.geometry import Complexes
from mcpgym.radio.sources import KNOWLEDGE, Intervals, complex_normal, random_stream


class Knowledge:
    """Turns the true channel into the known one.

    With ε = `csi_error` and a link's long-term gain g, the estimate is

        Ĥ = (1 − ε) H + sqrt(ε (1 − ε) g) n,    n ~ CN(0, 1), new in every interval.

    That is the MMSE estimate of a Rayleigh channel from a noisy pilot: the error H − Ĥ has
    variance ε g and is uncorrelated with Ĥ. Interval t knows the estimate of interval
    max(t − `csi_delay_steps`, 0).
    """

    def __init__(
        self, seed: np.random.SeedSequence, csi_error: float, csi_delay_steps: int
    ) -> None:
        self._error = csi_error
        self._rng = random_stream(seed, KNOWLEDGE)
        self._recent: deque[Complexes] = deque(maxlen=csi_delay_steps + 1)

    def of(self, truth: Intervals) -> Complexes:
        """The known channel in the intervals that follow those of the last call."""
        estimates = (1 - self._error) * truth.H
        if self._error:
            antennas_per_row = truth.H.shape[1] // truth.amplitude.shape[1]
            spread = math.sqrt(self._error * (1 - self._error)) * truth.amplitude
            noise = complex_normal(self._rng, truth.H.shape)
            estimates += spread.repeat(antennas_per_row, axis=1) * noise
        known = np.empty_like(estimates)
        for t, estimate in enumerate(estimates):
            self._recent.append(estimate)
            known[t] = self._recent[0]
        return known
