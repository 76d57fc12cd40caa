"""Whole episodes from a Radio, for the tests of this folder."""

import numpy as np

from mcpgym.radio.stream import Block
from mcpgym.scenario import Channel, Network, Radio, load_scenario


def make_radio(network=None, **channel):
    return Radio(Network(**(network or {})), Channel(**channel))


def read(stream, block=None):
    """All that is left of a fresh stream, as one Block."""
    blocks = []
    while sum(len(one.H) for one in blocks) <= stream.length:
        blocks.append(stream.next_block(block))
    fields = zip(*(vars(one).values() for one in blocks), strict=True)
    return Block(*(None if parts[0] is None else np.concatenate(parts) for parts in fields))


def arrays(block):
    return {name: values for name, values in vars(block).items() if values is not None}


def episode(radio, seed=0, steps=1, *, index=None, block=None):
    return read(radio.start(np.random.SeedSequence(seed), steps, index), block)


def distances(sites_m, users_m):
    """(..., N_B, N_U), as the crow flies."""
    return np.linalg.norm(sites_m[:, None] - users_m[..., None, :, :], axis=-1)


def decibels(H):
    return 20 * np.log10(np.abs(H))


def path_gain_db(distance_m, snr_db=11.8):
    """The paper's path loss, scaled to `snr_db` at 500 m."""

    def loss_db(metres):
        return 148.1 + 37.6 * np.log10(metres / 1000)

    return snr_db + loss_db(500) - loss_db(np.maximum(distance_m, 35))


def named_radio(name="cell-free", network=None, **channel):
    scenario = load_scenario(name, network=network, channel=channel)
    return Radio(scenario.network, scenario.channel)


def matrices(first_columns):
    """(..., A, A): Hermitian, and constant along the diagonals."""
    antennas = np.arange(first_columns.shape[-1])
    lag = antennas[:, None] - antennas
    entries = first_columns[..., np.abs(lag)]
    return np.where(lag >= 0, entries, entries.conj())
