"""Recorded channels that the environment replays."""

import copy
import functools
import hashlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym._files import PathLike, atomic_writer, check_output, npz_with, user_path
from mcpgym.traces import doubts, trace_axes, trace_values
from mcpgym.traces.arranged import antennas_per_site, arrange, selection

FORMAT_VERSION = 1
VERSION_VARIABLE = "mcpgym_trace_format"
STORED_VARIABLES = ("H", "antennas", "serving", "lengths", "drops", "sites_m")


class ChannelTrace:
    """Episodes of uplink channels y = Hx + n, scaled to unit transmit and noise power.

    Give it to an env as `channel={"trace": trace}`. `load_channels` makes one from a file. A trace
    is immutable, keeps its own copy of the array, and equals another of the same content.

    In the shapes below, E counts episodes, T intervals, N_B sites, N_A all antennas and N_U users.

    Args:
        H: The channels. Without `axes` its shape is (N_A, N_U), (T, N_A, N_U) or (E, T, N_A, N_U),
            and each site has `antennas` consecutive rows. Gains without `axes` are (N_B, N_U).
        axes: A preset, such as "sionna", "sionna-rt", "deepmimo" or "quadriga", or one name for
            each axis, such as "antenna,time,user". The usual names are `time`, `site`, `antenna`
            and `user`. `episode`, `batch`, `drop` and `subcarrier` give further episodes, and
            `user_antenna` further users. A `path` axis is summed, and a `re_im` axis holds the
            real and the imaginary part. "drop*site=3" splits one axis into drops of 3 sites each,
            and "user=1" may name an axis that the array lacks.
        values: "channel" for amplitudes, fading included. The other kinds are long-term power
            gains, on which the env draws its own fading: "gains" (linear), "gains_db" (in dB, with
            −∞ for no signal) and "loss_db" (path losses in dB, so larger is weaker).
        select: What to keep of each named axis: an index, a list or `"start:stop:step"`, as in
            `{"subcarrier": 0}`. `serving` and `sites_m` then describe what is kept.
        antennas: Antennas at each site. Default: from the axes, else 1.
        serving: Each user's site, counted from 0. Its shape is (N_U,) for the same sites
            throughout, (T, N_U) for handovers, (drops, N_U) for one row a drop, or (drops, T, N_U).
            In the last form `drops` or T may be 1, which settles the case of as many drops as
            intervals. Default: the site of strongest mean gain over a drop's intervals, subcarriers
            and antennas.
        sites_m: Site positions in metres, if known: rows or columns of x and y (a height is
            ignored), or complex numbers x + iy. A further axis may repeat them for each drop.
        gain_db: Added to every power gain. For raw channels, the transmit power in dBm less the
            noise power in dBm.
        snr_db: In place of `gain_db`, scale the whole trace by the one factor that gives the median
            user this mean SNR at an antenna of its serving site.
        skip_nan: Skip the intervals that hold NaN or infinity and join the rest, instead of
            refusing the array. Episodes may then differ in length.
        zero_nan: Take NaN for a blocked radio link, of gain zero.
    """

    def __init__(
        self,
        H: ArrayLike,
        *,
        axes: trace_axes.Axes | None = None,
        values: str = "channel",
        select: Mapping[str, Any] | None = None,
        antennas: int | None = None,
        serving: ArrayLike | None = None,
        sites_m: ArrayLike | None = None,
        gain_db: float = 0.0,
        snr_db: float | None = None,
        skip_nan: bool = False,
        zero_nan: bool = False,
    ) -> None:
        array = trace_values.numeric("H", H)
        values = _checks.choice("values", values, trace_values.VALUES)
        skip_nan = _checks.flag("skip_nan", skip_nan)
        zero_nan = _checks.flag("zero_nan", zero_nan)
        axes = trace_axes.default_axes(array.shape, values) if axes is None else axes
        arranged = arrange(array, trace_axes.axis_lengths(axes, array.shape), select)
        antennas = antennas_per_site(arranged, antennas, values)
        user_antennas = arranged.length("user_antenna")
        if user_antennas > 1 and "user_antenna" not in selection(select):
            warnings.warn(
                f"users have {user_antennas} antennas, and each counts as a user of its own; "
                "select={'user_antenna':0} keeps only the first",
                stacklevel=2,
            )

        decoded = trace_values.decode(arranged, values, zero_nan)
        if doubt := doubts.about_values(arranged.array, values):
            warnings.warn(doubt, stacklevel=2)
        complete = trace_values.complete_intervals(decoded, skip_nan)
        data = decoded.array.reshape(decoded.shape)
        data[~complete] = 0
        if "antenna" not in arranged.kept and antennas > 1:
            data = data.repeat(antennas, axis=3)
        gains = trace_values.power(data, antennas)
        n_drops, subcarriers, steps, n_sites, n_users = gains.shape
        shape = (n_drops, subcarriers, steps, n_users)
        if serving is None:
            sites = trace_values.strongest_sites(gains, complete, user_antennas)
        else:
            sites = trace_values.given_sites(serving, shape, n_sites)

        complete = complete.reshape(-1, steps)
        data, gains, sites = (
            trace_values.close_gaps(part.reshape(-1, *part.shape[2:]), complete)
            for part in (data, gains, np.broadcast_to(sites, shape))
        )
        used = complete.any(axis=1)
        lengths = complete.sum(axis=1)[used]
        own_gains = trace_values.serving_gains(gains, sites, lengths)
        trace_values.rescale(data, own_gains, gain_db, snr_db)
        self._antennas = antennas
        self._sites_m = None if sites_m is None else trace_values.positions(sites_m, n_sites)
        self._hold(data, sites, lengths, np.arange(n_drops).repeat(subcarriers)[used])
        if serving is None and (doubt := doubts.about_intervals(self)):
            warnings.warn(doubt, stacklevel=2)

    def _hold(
        self, episodes: np.ndarray, serving: np.ndarray, lengths: np.ndarray, drops: np.ndarray
    ) -> None:
        """Take these arrays as the content. `drops` numbers the drop that each episode is of."""
        self._episodes = np.ascontiguousarray(episodes)
        self._serving = np.ascontiguousarray(serving, np.int64)
        self._lengths = lengths.astype(np.int64)
        self._drops = np.unique(drops, return_inverse=True)[1].astype(np.int64)
        self._source: dict[str, Any] | None = None
        self._freeze()

    def _freeze(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def episodes(self) -> np.ndarray:
        """All channels, (E, T, N_A, N_U): amplitudes, or linear power gains if `gains_only`.

        An episode shorter than T is padded with its last interval: see `lengths` and `episode`.
        """
        return self._episodes

    @property
    def H(self) -> np.ndarray:
        """The channels of the first episode, (T, N_A, N_U)."""
        return self.episode(0)[0]

    @property
    def serving(self) -> np.ndarray:
        """Each user's site in the first interval of the first episode, (N_U,)."""
        return self._serving[0, 0]

    @property
    def lengths(self) -> np.ndarray:
        """The number of intervals in each episode, (E,)."""
        return self._lengths

    @property
    def sites_m(self) -> np.ndarray | None:
        """The site positions in metres, (N_B, 2), or None if they are unknown."""
        return self._sites_m

    @property
    def gains_only(self) -> bool:
        """Whether the trace holds long-term power gains, without fading."""
        return not np.iscomplexobj(self._episodes)

    @property
    def antennas(self) -> int:
        """The number of antennas at each site."""
        return self._antennas

    @property
    def n_episodes(self) -> int:
        """The number of episodes, E."""
        return len(self._episodes)

    @property
    def n_drops(self) -> int:
        """The number of drops. The subcarriers of one drop are several episodes."""
        return int(self._drops.max()) + 1

    @property
    def n_sites(self) -> int:
        """The number of sites, N_B."""
        return self._episodes.shape[2] // self._antennas

    @property
    def n_users(self) -> int:
        """The number of users, N_U."""
        return self._episodes.shape[3]

    @property
    def source(self) -> dict[str, Any] | None:
        """The arguments with which `load_channels` gives this trace; None if made in memory."""
        return copy.deepcopy(self._source)

    @functools.cached_property
    def digest(self) -> str:
        """SHA-256 of the content: the same for the same channels from any file."""
        digest = hashlib.sha256()
        for name, array in self._variables().items():
            digest.update(f"{name}{array.dtype.kind}{array.shape}".encode())
            digest.update(array.astype(array.dtype.newbyteorder("<"), copy=False).data)
        return digest.hexdigest()

    def episode(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """One episode: its channels (T, N_A, N_U) and each user's site (T, N_U), read-only."""
        index = _checks.integer("episode", index, 0, self.n_episodes - 1)
        length = self._lengths[index]
        return self._episodes[index, :length], self._serving[index, :length]

    def split(
        self, train_fraction: float = 0.8, *, by: str | None = None
    ) -> tuple["ChannelTrace", "ChannelTrace"]:
        """Cut the trace into a training and an evaluation part with no interval in common.

        Both parts keep the scale and the serving sites of the whole trace.

        Args:
            train_fraction: The training part's share, between 0 and 1.
            by: "episode" gives training the first drops. The subcarriers of a drop stay together,
                since they share its path loss; only a trace of one drop is split by subcarrier.
                "time" gives training the start of every episode. Default: "time" for a single drop
                of several intervals, else "episode".

        Returns:
            The training part and the evaluation part.
        """
        fraction = _checks.number("train_fraction", train_fraction, 0, 1, strict=True)
        if fraction == 1:
            raise ValueError("train_fraction=1 leaves nothing for evaluation; give less than 1")
        several_drops = self.n_drops > 1
        if by is None:
            by = "episode" if several_drops or self._lengths.max() == 1 else "time"
        by = _checks.choice("by", by, ("episode", "time"))
        groups = self._drops if several_drops else np.arange(self.n_episodes)
        count = groups.max(keepdims=True) + 1 if by == "episode" else self._lengths
        if count.min() < 2:
            raise ValueError(f"splitting by {by} needs at least two of them, and {self!r} has one")
        cut = np.clip(np.round(fraction * count), 1, count - 1)[:, None]
        time = np.arange(self._episodes.shape[1])
        present = time < self._lengths[:, None]
        first = (groups[:, None] if by == "episode" else time) < cut
        train, evaluation = self._part(present & first), self._part(present & ~first)
        if self._source is not None and "part" not in self._source:
            options = {**self._source, "train_fraction": fraction, "split_by": by}
            train._source = {**options, "part": "train"}
            evaluation._source = {**options, "part": "eval"}
        return train, evaluation

    def _part(self, keep: np.ndarray) -> "ChannelTrace":
        """The trace of the intervals marked in the (E, T) mask `keep`."""
        part = object.__new__(ChannelTrace)
        part._antennas, part._sites_m = self._antennas, self._sites_m
        used = keep.any(axis=1)
        part._hold(
            trace_values.close_gaps(self._episodes, keep),
            trace_values.close_gaps(self._serving, keep),
            keep.sum(axis=1)[used],
            self._drops[used],
        )
        return part

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write an `.npz` file that `load_channels(path)` reads back exactly.

        Args:
            path: The file's name, which must end in `.npz`.
            overwrite: Whether to replace a saved trace of that name.
        """
        target = user_path(path)
        if target.suffix.lower() != ".npz":
            raise ValueError(f"a trace is saved as .npz; name the file {target.stem}.npz")
        check_output(target, npz_with("a saved trace", VERSION_VARIABLE))
        if target.exists() and not _checks.flag("overwrite", overwrite):
            raise FileExistsError(f"{target} exists; give overwrite=True to replace it")
        variables: dict[str, Any] = {**self._variables(), VERSION_VARIABLE: FORMAT_VERSION}
        with atomic_writer(target) as file:
            np.savez(file, **variables)

    def _variables(self) -> dict[str, np.ndarray]:
        antennas = np.array(self._antennas, np.int64)
        arrays = (self._episodes, antennas, self._serving, self._lengths, self._drops, self.sites_m)
        return {n: a for n, a in zip(STORED_VARIABLES, arrays, strict=True) if a is not None}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ChannelTrace) and (other is self or other.digest == self.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: dict[int, Any]) -> "ChannelTrace":
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._freeze()

    def __repr__(self) -> str:
        shortest, longest = self._lengths.min(), self._lengths.max()
        intervals = f"{shortest}" if shortest == longest else f"{shortest}..{longest}"
        return (
            f"ChannelTrace(episodes={self.n_episodes}, intervals={intervals}, "
            f"sites={self.n_sites}, antennas={self.antennas}, users={self.n_users}"
            f"{', gains_only=True' if self.gains_only else ''})"
        )


def restore(stored: Mapping[str, np.ndarray], gain_db: float, snr_db: float | None) -> ChannelTrace:
    """The trace of the variables that `ChannelTrace.save` wrote, checked like any other input."""
    H, antennas, serving, lengths, drops = (stored[name] for name in STORED_VARIABLES[:5])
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
    ):
        raise ValueError("the saved trace is damaged: its variables do not fit together")
    trace = object.__new__(ChannelTrace)
    trace._antennas = int(antennas)
    data = np.require(H, np.complex128 if np.iscomplexobj(H) else np.float64, ["C", "W"])
    gains = trace_values.power(data, trace._antennas)
    n_sites = gains.shape[2]
    serving = trace_values.site_numbers(serving, n_sites)
    own_gains = trace_values.serving_gains(gains, serving, lengths)
    trace_values.rescale(data, own_gains, gain_db, snr_db)
    sites_m = stored.get("sites_m")
    trace._sites_m = None if sites_m is None else trace_values.positions(sites_m, n_sites)
    trace._hold(data, serving, lengths, drops)
    return trace


def with_source(trace: ChannelTrace, source: dict[str, Any]) -> ChannelTrace:
    """The same trace, knowing the arguments of `load_channels` that give it."""
    sourced = copy.copy(trace)
    sourced._source = source
    return sourced
