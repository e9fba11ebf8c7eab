"""The field-response channel between the base station and its users."""

import copyreg
from typing import Any, Protocol, TypeGuard

import numpy as np

from ma_gym._checks import check_array, is_channel, is_sequence
from ma_gym._problem.scenario import MAX_PATHS, MAX_USERS

MAX_DIRECTION_COMPONENT = 1 + 1e-6  # of a direction, with room for one stored in single precision


class AnyChannel(Protocol):
    """What serves as a channel. It may also have `matrices(tx, rx)`, for a batch of layouts."""

    def matrix(self, tx_positions: Any, rx_positions: Any, /) -> Any:
        """H [M,K·R] for antennas at [M,2] and users' antennas at [K·R,2], in wavelengths."""


class Channel:
    """The paths to K users. It is immutable.

    User k's channel vector is h_k = F_kᴴ Σ_k g_k, where F_k[l, m] = exp(j2π n_l·t_m) over the
    transmit directions and g_k[l] = exp(j2π n_l·r_k) over the receive directions.

    Args:
        tx_directions: [K,Lt,2], each n = (sin θ cos φ, cos θ).
        rx_directions: [K,Lr,2].
        path_response: Σ as [K,Lt,Lr], or its diagonal as [K,L].

    Each argument may also be a list of K arrays whose path counts differ. They are padded with
    zeros, which changes no result.
    """

    __slots__ = ("_gains", "_rx_directions", "_tx_directions")

    def __init__(self, tx_directions: Any, rx_directions: Any, path_response: Any) -> None:
        tx = _checked_per_user("tx_directions", tx_directions, float)
        rx = _checked_per_user("rx_directions", rx_directions, float)
        gains = _checked_per_user("path_response", path_response, complex)
        _check_shapes(tx, rx, gains)
        self._tx_directions = stack_padded(tx)
        self._rx_directions = stack_padded(rx)
        self._gains = _diagonal_if_possible(stack_padded(gains))
        for name, directions in (("tx", self._tx_directions), ("rx", self._rx_directions)):
            if np.abs(directions).max() > MAX_DIRECTION_COMPONENT:
                raise ValueError(
                    f"{name}_directions has a component of size {np.abs(directions).max():g}; "
                    "give (sin θ cos φ, cos θ), between -1 and 1, rather than angles"
                )
        for array in self._arrays():
            array.flags.writeable = False

    @property
    def tx_directions(self) -> np.ndarray:
        """Each transmit path's direction (sin θ cos φ, cos θ) [K,Lt,2]."""
        return self._tx_directions

    @property
    def rx_directions(self) -> np.ndarray:
        """Each receive path's direction (sin θ cos φ, cos θ) [K,Lr,2]."""
        return self._rx_directions

    @property
    def path_gains(self) -> np.ndarray:
        """Σ as it is stored: its diagonal [K,L] where it is diagonal, and otherwise [K,Lt,Lr]."""
        return self._gains

    @property
    def path_response(self) -> np.ndarray:
        """Σ in full [K,Lt,Lr]."""
        return diagonal_matrices(self._gains) if self._gains.ndim == 2 else self._gains

    @property
    def num_users(self) -> int:
        return len(self._gains)

    def matrix(self, tx_positions: Any, rx_positions: Any) -> np.ndarray:
        """H [M,K], whose column k is h_k, for antennas at [M,2] and users' antennas at [K,2].

        For users with R antennas each, at [K·R,2], column k·R + r is user k's antenna r.
        """
        tx = check_array("tx_positions", tx_positions)
        if tx.ndim != 2 or tx.shape[1] != 2:
            raise ValueError(f"tx_positions has shape {tx.shape}; it must have shape (M, 2)")
        rx = check_array("rx_positions", rx_positions)
        users = self.num_users
        if rx.ndim != 2 or rx.shape[1] != 2 or not len(rx) or len(rx) % users:
            raise ValueError(
                f"rx_positions has shape {rx.shape}; it must have shape ({users}, 2), or "
                f"({users}·R, 2) for users with R antennas each"
            )
        f = np.exp(2j * np.pi * (self._tx_directions @ tx.T))
        arrays = rx.reshape(users, -1, 2)
        g = np.exp(2j * np.pi * np.einsum("kld,kad->kal", self._rx_directions, arrays))
        if self._gains.ndim == 2:
            incident = self._gains[:, None] * g
        else:
            incident = np.einsum("klr,kar->kal", self._gains, g)
        return np.einsum("klm,kal->mka", f.conj(), incident).reshape(len(tx), len(rx))

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy must not pass for a channel of its paths alone, nor lose a subclass's attributes.
        # Pickle cannot name a class that a function defines, so that one does lose them.
        can_be_named = "<locals>" not in type(self).__qualname__
        if _overrides_matrix(self) or (can_be_named and _own_attributes(self)):
            return copyreg.__newobj__, (type(self),), self.__getstate__()  # type: ignore[attr-defined]
        return Channel, self._arrays()

    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._tx_directions, self._rx_directions, self._gains

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Channel):
            return NotImplemented
        return all(map(np.array_equal, self._arrays(), other._arrays()))

    def __hash__(self) -> int:
        return hash(self._gains.shape)

    def __repr__(self) -> str:
        users, tx_paths, _ = self._tx_directions.shape
        return f"Channel(users={users}, paths={tx_paths}x{self._rx_directions.shape[1]})"


def has_paths(channel: object) -> TypeGuard[Channel]:
    """Whether `channel` is a `Channel` whose H follows from its paths, and not from other code."""
    return isinstance(channel, Channel) and not _overrides_matrix(channel)


def _own_attributes(channel: Channel) -> dict[str, Any]:
    """Those that a subclass has added, in a dict or in slots."""
    state: Any = object.__getstate__(channel)
    in_dict, in_slots = state
    attributes = (in_dict or {}) | in_slots
    return {name: value for name, value in attributes.items() if name not in Channel.__slots__}


def with_attributes(paths: Channel, original: Channel) -> Channel:
    """The `paths` as an object of the class of `original`, with that one's own attributes."""
    attributes = _own_attributes(original)
    if not attributes:
        return paths
    channel = object.__new__(type(original))
    for name in Channel.__slots__:
        attributes[name] = getattr(paths, name)
    for name, value in attributes.items():
        object.__setattr__(channel, name, value)
    return channel


class NeedsPathsError(TypeError, ValueError):
    """A channel without paths met what needs them. The fault lies in its type, or in a setting."""


def check_paths(channel: object, subject: str) -> Channel:
    """Return `channel` if it `has_paths`. `subject` names what needs them, for the message."""
    if has_paths(channel):
        return channel
    name = type(channel).__name__
    if not is_channel(channel):
        raise TypeError(f"a channel must be an ma_gym.Channel, not {name}")
    cause = "overrides Channel.matrix" if isinstance(channel, Channel) else "has only a matrix"
    raise NeedsPathsError(
        f"{subject} needs a channel's paths, and {name} {cause}; use a plain ma_gym.Channel"
    )


def _overrides_matrix(channel: Channel) -> bool:
    """Whether the channel's class, or the object itself, has replaced `Channel.matrix`."""
    return getattr(channel.matrix, "__func__", None) is not Channel.matrix


def diagonal_matrices(diagonals: np.ndarray) -> np.ndarray:
    """The matrices [...,L,L] that have these diagonals [...,L]."""
    return diagonals[..., None] * np.eye(diagonals.shape[-1])


def stack_padded(arrays: list[np.ndarray]) -> np.ndarray:
    """Stack arrays of unequal shapes, padding the end of each axis with zeros."""
    shape = np.max([array.shape for array in arrays], axis=0)
    stacked = np.zeros((len(arrays), *shape), arrays[0].dtype)
    for padded, array in zip(stacked, arrays, strict=True):
        padded[tuple(map(slice, array.shape))] = array
    return stacked


def _checked_per_user(name: str, value: Any, dtype: type) -> list[np.ndarray]:
    """An argument of `Channel` as K finite arrays, within the limits on users and paths."""
    if not is_sequence(value) and np.ndim(value) == 0:
        raise ValueError(f"{name} must be an array or a list with one entry per user")
    if not 1 <= len(value) <= MAX_USERS:
        raise ValueError(f"{name} has {len(value)} users; the limit is 1 to {MAX_USERS}")
    for user in value:  # before any is converted, which could fill the memory
        length = len(user) if is_sequence(user) else 0
        longest = max(getattr(user, "shape", None) or [length])
        if longest > MAX_PATHS:
            raise ValueError(f"{name} has {longest} paths; the limit is {MAX_PATHS}")
    return [check_array(f"{name}[{k}]", user, dtype=dtype) for k, user in enumerate(value)]


def _check_shapes(tx: list[np.ndarray], rx: list[np.ndarray], gains: list[np.ndarray]) -> None:
    """Refuse unless each user has directions [Lt,2] and [Lr,2], and a Σ that matches them.

    The first user's Σ decides whether all are diagonals [L] or matrices [Lt,Lr].
    """
    if not len(tx) == len(rx) == len(gains):
        raise ValueError(
            f"tx_directions, rx_directions and path_response have {len(tx)}, {len(rx)} and "
            f"{len(gains)} users; they must agree"
        )
    for k, (t, r, sigma) in enumerate(zip(tx, rx, gains, strict=True)):
        for name, directions in (("tx_directions", t), ("rx_directions", r)):
            if directions.ndim != 2 or directions.shape[1] != 2 or not len(directions):
                raise ValueError(
                    f"{name}[{k}] has shape {directions.shape}; it must have shape (paths, 2), "
                    "with at least one path"
                )
        diagonal = gains[0].ndim == 1 and len(t) == len(r)
        expected = (len(t),) if diagonal else (len(t), len(r))
        if sigma.shape != expected:
            raise ValueError(
                f"path_response[{k}] has shape {sigma.shape}; with {len(t)} transmit and "
                f"{len(r)} receive paths it must have shape {expected}"
            )


def _diagonal_if_possible(gains: np.ndarray) -> np.ndarray:
    """Keep only the diagonal of a diagonal Σ, so that work grows with L and not L²."""
    if gains.ndim == 3 and gains.shape[1] == gains.shape[2]:
        diagonal = np.einsum("kll->kl", gains)
        if np.count_nonzero(diagonal) == np.count_nonzero(gains):
            return diagonal.copy()
    return gains
