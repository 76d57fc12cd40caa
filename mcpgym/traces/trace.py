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
from mcpgym.traces import doubts, estimates, extras, trace_axes, trace_values
from mcpgym.traces.arranged import antennas_per_site, arrange, selection

# A trace with extras is saved in this format. Any other keeps to format 1, which all releases read.
FORMAT_VERSION = 2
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
        estimate: What the network knows of the channels, in the shape and units of `H`. An env then
            pays the rate that this estimate achieves when its error counts as noise.
        error_covariance: With `estimate`, that of H − estimate for each site and user, in the
            squared units of `H` and before `select`. Its shape is (N_B, N_U, A, A) for A antennas a
            site. If it changes, the episode, subcarrier and time axes of `H` come first, in their
            order there, and any of them may have length 1.
        data_share: With `estimate`, the share of the samples that carry data and no pilot. Every
            rate is multiplied by it.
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
        estimate: ArrayLike | None = None,
        error_covariance: ArrayLike | None = None,
        data_share: float = 1.0,
    ) -> None:
        array = trace_values.numeric("H", H)
        values = _checks.choice("values", values, trace_values.VALUES)
        skip_nan = _checks.flag("skip_nan", skip_nan)
        zero_nan = _checks.flag("zero_nan", zero_nan)
        estimates.check_options(estimate, error_covariance, data_share, values)
        axes = trace_axes.default_axes(array.shape, values) if axes is None else axes
        named = trace_axes.axis_lengths(axes, array.shape)
        arranged = arrange(array, named, select)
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
        beside: extras.Extras = {}
        if estimate is not None:
            how = estimates.Reading(
                array.shape, named, select, arranged, antennas, skip_nan, zero_nan
            )
            beside, complete = estimates.read(estimate, error_covariance, how, complete)
            beside["data_share"] = np.array(float(data_share))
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
        beside = extras.in_intervals(beside, complete)
        extras.rescale(beside, trace_values.rescale(data, own_gains, gain_db, snr_db))
        self._antennas = antennas
        self._sites_m = None if sites_m is None else trace_values.positions(sites_m, n_sites)
        self._hold(data, sites, lengths, np.arange(n_drops).repeat(subcarriers)[used], beside)
        if serving is None and (doubt := doubts.about_intervals(self)):
            warnings.warn(doubt, stacklevel=2)
        if beside and (doubt := doubts.about_errors(data, beside)):
            warnings.warn(doubt, stacklevel=2)

    def _hold(
        self,
        episodes: np.ndarray,
        serving: np.ndarray,
        lengths: np.ndarray,
        drops: np.ndarray,
        beside: extras.Extras,
    ) -> None:
        """Take these arrays as the content. `drops` numbers the drop that each episode is of."""
        self._episodes = np.ascontiguousarray(episodes)
        self._serving = np.ascontiguousarray(serving, np.int64)
        self._lengths = lengths.astype(np.int64)
        self._drops = np.unique(drops, return_inverse=True)[1].astype(np.int64)
        self._extras = {name: np.require(a, None, "C") for name, a in beside.items()}
        self._source: dict[str, Any] | None = None
        self._freeze()

    def _freeze(self) -> None:
        for value in (*vars(self).values(), *self._extras.values()):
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
    def estimate(self) -> np.ndarray | None:
        """The estimate of all channels, in the shape of `episodes`; None if there is none."""
        return self._extras.get("estimate")

    @property
    def error_covariance(self) -> np.ndarray | None:
        """That of the error of `estimate`, (E or 1, T or 1, N_B, N_U, A, A); None without one."""
        return self._extras.get("error_covariance")

    @property
    def data_share(self) -> float:
        """The share of the samples that carry data and no pilot."""
        return float(self._extras.get("data_share", 1.0))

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
            extras.in_intervals(self._extras, keep),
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
        version = FORMAT_VERSION if self._extras else 1
        variables: dict[str, Any] = {**self._variables(), VERSION_VARIABLE: version}
        with atomic_writer(target) as file:
            np.savez(file, **variables)

    def _variables(self) -> dict[str, np.ndarray]:
        antennas = np.array(self._antennas, np.int64)
        arrays = (self._episodes, antennas, self._serving, self._lengths, self._drops, self.sites_m)
        usual = {n: a for n, a in zip(STORED_VARIABLES, arrays, strict=True) if a is not None}
        return usual | dict(sorted(self._extras.items()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ChannelTrace) and (other is self or other.digest == self.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: dict[int, Any]) -> "ChannelTrace":
        return self

    def __getstate__(self) -> Any:
        # A release that knows no extras would drop them from a dict, and it refuses this pair.
        return (FORMAT_VERSION, vars(self)) if self._extras else vars(self)

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, tuple):
            version, state = state
            _checks.format_version("the pickled trace", version, FORMAT_VERSION)
        vars(self).update({"_extras": {}} | state)
        self._freeze()

    def __repr__(self) -> str:
        shortest, longest = self._lengths.min(), self._lengths.max()
        intervals = f"{shortest}" if shortest == longest else f"{shortest}..{longest}"
        return (
            f"ChannelTrace(episodes={self.n_episodes}, intervals={intervals}, "
            f"sites={self.n_sites}, antennas={self.antennas}, users={self.n_users}"
            f"{', gains_only=True' if self.gains_only else ''}"
            f"{'' if self.estimate is None else ', with an estimate'})"
        )
