"""Traces whose arrays are laid out already: those of a saved file, and of a recorded episode."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcpgym.radio.layout import Layout
from mcpgym.radio.stream import Block
from mcpgym.traces import extras, trace_values
from mcpgym.traces.trace import STORED_VARIABLES, VERSION_VARIABLE, ChannelTrace


def restore(stored: Mapping[str, np.ndarray], gain_db: float, snr_db: float | None) -> ChannelTrace:
    """The trace of the variables that `ChannelTrace.save` wrote, checked like any other input."""
    H, antennas, serving, lengths, drops = (stored[name] for name in STORED_VARIABLES[:5])
    beside = {n: np.require(stored[n], None, ["C", "W"]) for n in extras.NAMES if n in stored}
    if not (
        H.ndim == 4
        and H.size
        and np.isfinite(H).all()
        and (np.iscomplexobj(H) or H.min() >= 0)
        and all(part.dtype.kind == "i" for part in (antennas, lengths, drops))
        and antennas.shape == ()
        and antennas >= 1
        and H.shape[2] % antennas == 0
        and serving.shape == (*H.shape[:2], H.shape[3])
        and lengths.shape == drops.shape == H.shape[:1]
        and 1 <= lengths.min() <= lengths.max() <= H.shape[1]
        and (extras.fit(beside, H, int(antennas)) if beside else stored[VERSION_VARIABLE] == 1)
    ):
        raise ValueError("the saved trace is damaged: its variables do not fit together")
    trace = object.__new__(ChannelTrace)
    trace._antennas = int(antennas)
    data = np.require(H, np.complex128 if np.iscomplexobj(H) else np.float64, ["C", "W"])
    gains = trace_values.power(data, trace._antennas)
    n_sites = gains.shape[2]
    serving = trace_values.site_numbers(serving, n_sites)
    own_gains = trace_values.serving_gains(gains, serving, lengths)
    extras.rescale(beside, trace_values.rescale(data, own_gains, gain_db, snr_db))
    sites_m = stored.get("sites_m")
    trace._sites_m = None if sites_m is None else trace_values.positions(sites_m, n_sites)
    trace._hold(data, serving, lengths, drops, beside)
    return trace


def record(
    intervals: Sequence[tuple[Block, int]], layout: Layout, data_share: float, *, with_gains: bool
) -> ChannelTrace:
    """The trace of an episode's intervals, each given as a block and an offset into it.

    An episode without an estimate keeps its long-term gains and coupling only `with_gains`, so
    that its file stays in the first format wherever that is enough.
    """

    def gathered(field: str) -> np.ndarray:
        arrays = ((getattr(block, field), offset) for block, offset in intervals)
        return np.array([[array[offset % len(array)] for array, offset in arrays]])

    H, first, beside = gathered("H"), intervals[0][0], {}
    if first.error_covariance is not None:
        beside["estimate"] = gathered("H_known")
        beside["error_covariance"] = gathered("error_covariance")
        beside["data_share"] = np.array(float(data_share))
    if first.pilot is not None:
        beside["pilot"] = gathered("pilot")
    if beside or with_gains:
        beside["gains"] = gathered("amplitude") ** 2
        if layout.sites_m is None:
            beside["coupling"] = layout.coupling.copy()
    if layout.wrapped_m2 is not None:
        beside["wrapped_m2"] = layout.wrapped_m2.copy()
    antennas = H.shape[2] // layout.n_sites
    trace = ChannelTrace(H, antennas=antennas, serving=gathered("serving"), sites_m=layout.sites_m)
    trace._extras = beside
    trace._freeze()
    return trace


def extras_of(trace: ChannelTrace) -> Mapping[str, np.ndarray]:
    """What the trace holds beside its channels."""
    return trace._extras


def with_source(trace: ChannelTrace, source: dict[str, Any]) -> ChannelTrace:
    """The same trace, knowing the arguments of `load_channels` that give it."""
    sourced = copy.copy(trace)
    sourced._source = source
    return sourced
