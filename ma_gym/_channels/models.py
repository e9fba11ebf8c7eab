"""Random channel models."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from ma_gym._channels.batch import ChannelBatch, Generators, PathShape
from ma_gym._checks import check_choice, check_number
from ma_gym._problem.scenario import Scenario

_SPEED_OF_LIGHT = 299_792_458.0  # m/s
_DEFAULT_REFERENCE_GAIN_DB = -40.0  # the usual one in papers: free space near 2.4 GHz
_CARRIER_RANGE_GHZ = (1e-3, 1e4)  # 1 MHz to 10 THz, which refuses a carrier given in Hz


def _paper(u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """θ and φ uniform on [0, π]. The correlation is J₀²(πd) along x and J₀(2πd) along y."""
    cos_theta = np.cos(np.pi * u)
    return np.sqrt(1 - cos_theta**2) * np.cos(np.pi * v), cos_theta


def _ring(u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Uniform on a circle in the antennas' plane. The correlation is J₀(2πd) in every direction."""
    return np.cos(2 * np.pi * u), np.sin(2 * np.pi * u)


def _sphere(u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Uniform on the sphere. The correlation is sinc(2d) in every direction."""
    cos_theta = 1 - 2 * u
    return np.sqrt(1 - cos_theta**2) * np.cos(np.pi * v), cos_theta


def _square(u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each component uniform on [−1, 1]. The correlation is sinc(2dx)·sinc(2dy)."""
    return 2 * u - 1, 2 * v - 1


# Each turns two uniform numbers into the x and y of a direction.
_ANGLE_LAWS = {"paper": _paper, "ring": _ring, "sphere": _sphere, "square": _square}


def _draw_paths(generators: Generators, users: int, shape: PathShape, angles: str) -> ChannelBatch:
    """Directions by an angle law, and gains whose real and imaginary parts are N(0, 1)."""
    tx, rx, diagonal = shape
    gain_shape = (tx,) if diagonal else (tx, rx)
    uniforms = np.empty((len(generators), 2, users, tx + rx))
    normals = np.empty((len(generators), users, *gain_shape, 2))
    for generator, its_uniforms, its_normals in zip(generators, uniforms, normals, strict=True):
        generator.random(out=its_uniforms)
        generator.standard_normal(out=its_normals)
    directions = np.empty((len(generators), users, tx + rx, 2))
    directions[..., 0], directions[..., 1] = _ANGLE_LAWS[angles](uniforms[:, 0], uniforms[:, 1])
    return ChannelBatch(directions[:, :, :tx], directions[:, :, tx:], normals.view(complex)[..., 0])


@dataclass(frozen=True)
class GaussianModel:
    """The paper's model: the entries of Σ are i.i.d. CN(0, 1/(Lt·Lr)).

    `angles` names the law of the paths' directions: "paper", "ring", "sphere" or "square".
    """

    scenario: Scenario
    angles: str = "paper"

    def __post_init__(self) -> None:
        check_choice("angles", self.angles, _ANGLE_LAWS)

    @property
    def shape(self) -> PathShape:
        return PathShape(self.scenario.num_tx_paths, self.scenario.num_rx_paths, False)

    def draw(self, generators: Generators) -> ChannelBatch:
        shape = self.shape
        batch = _draw_paths(generators, self.scenario.num_users, shape, self.angles)
        batch.gains[...] *= math.sqrt(0.5 / (shape.tx_paths * shape.rx_paths))
        return batch


@dataclass(frozen=True)
class _DiagonalModel:
    """What the models with a diagonal Σ and path loss share.

    A user at a distance d, uniform between `nearest` and `farthest` metres, has the mean power
    c = g·d^(−path_loss_exponent). The gain g at 1 m is `reference_gain_db`, or that of free space
    at `carrier_ghz`, (λ/4π)², or else −40 dB. `angles` is as in `GaussianModel`.
    """

    scenario: Scenario
    path_loss_exponent: float = 2.8
    reference_gain_db: float | None = None
    carrier_ghz: float | None = None
    nearest: float = 20.0
    farthest: float = 100.0
    angles: str = "paper"

    def __post_init__(self) -> None:
        check_choice("angles", self.angles, _ANGLE_LAWS)
        check_number("path_loss_exponent", self.path_loss_exponent, 0, 10)
        if self.reference_gain_db is not None:
            check_number("reference_gain_db", self.reference_gain_db, -300, 300)
        if self.carrier_ghz is not None:
            check_number("carrier_ghz", self.carrier_ghz, *_CARRIER_RANGE_GHZ)
        if self.reference_gain_db is not None and self.carrier_ghz is not None:
            raise ValueError(
                f"carrier_ghz={self.carrier_ghz} and reference_gain_db={self.reference_gain_db} "
                "both set the gain at 1 m; give one of them"
            )
        check_number("nearest", self.nearest, 1e-3, 1e9)
        check_number("farthest", self.farthest, self.nearest, 1e9)
        if self.scenario.num_tx_paths != self.scenario.num_rx_paths:
            raise ValueError(
                f"channels='rician' and 'rayleigh' have a diagonal path response, so num_tx_paths="
                f"{self.scenario.num_tx_paths} and num_rx_paths={self.scenario.num_rx_paths} "
                "must be equal"
            )

    @property
    def shape(self) -> PathShape:
        return PathShape(self.scenario.num_tx_paths, self.scenario.num_tx_paths, True)

    @property
    def _reference_gain(self) -> float:
        """g, as a ratio of powers."""
        if self.carrier_ghz is not None:
            wavelength = _SPEED_OF_LIGHT / (self.carrier_ghz * 1e9)
            return (wavelength / (4 * math.pi)) ** 2
        if self.reference_gain_db is not None:
            return 10 ** (self.reference_gain_db / 10)
        return 10 ** (_DEFAULT_REFERENCE_GAIN_DB / 10)

    def _draw_amplitudes(self, generators: Generators) -> np.ndarray:
        """Draw each user's distance, and return √c [N,K,1]."""
        users = self.scenario.num_users
        distances = np.array([g.uniform(self.nearest, self.farthest, users) for g in generators])
        powers = self._reference_gain * distances**-self.path_loss_exponent
        return np.sqrt(powers)[..., None]

    def _draw_unit_paths(self, generators: Generators, first_share: float) -> ChannelBatch:
        """Paths whose gains after the first are Gaussian, and share 1 − `first_share` equally.

        Path 0 is left to the caller, with real and imaginary parts that are N(0, 1).
        """
        batch = _draw_paths(generators, self.scenario.num_users, self.shape, self.angles)
        other_paths = max(self.shape.tx_paths - 1, 1)
        batch.gains[..., 1:] *= math.sqrt(0.5 * (1 - first_share) / other_paths)
        return batch


@dataclass(frozen=True)
class RicianModel(_DiagonalModel):
    """A diagonal Σ with a line-of-sight path, and path loss.

    Of a user's mean power c, path 0 has the fixed power c·κ/(κ + 1) and a random phase; the other
    L − 1 are CN(0, c/((κ + 1)(L − 1))). κ is `rician_factor`. A single path has all of c.
    """

    rician_factor: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("rician_factor", self.rician_factor, 0)
        paths = self.shape.tx_paths
        if self.rician_factor == 0 and paths > 1:
            warnings.warn(
                f"rician_factor=0 gives path 0 no power, which leaves {paths - 1} of the {paths} "
                f"paths; for {paths} fading paths, use channels='rayleigh'",
                stacklevel=2,
            )

    def draw(self, generators: Generators) -> ChannelBatch:
        direct_share = self.rician_factor / (self.rician_factor + 1)
        if self.shape.tx_paths == 1:
            direct_share = 1.0
        batch = self._draw_unit_paths(generators, direct_share)
        gains = batch.gains  # scaled in place
        gains[..., 0] *= math.sqrt(direct_share) / np.abs(gains[..., 0])
        gains *= self._draw_amplitudes(generators)
        return batch


@dataclass(frozen=True)
class RayleighModel(_DiagonalModel):
    """A diagonal Σ of L fading paths, and path loss.

    Of a user's mean power c, each path is CN(0, c/L). With `first_path_share` s, path 0 is
    CN(0, c·s) and the others are CN(0, c·(1 − s)/(L − 1)). A single path has all of c.
    """

    first_path_share: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.first_path_share is not None:
            check_number("first_path_share", self.first_path_share, 0, 1)

    def draw(self, generators: Generators) -> ChannelBatch:
        paths = self.shape.tx_paths
        first_share = self.first_path_share
        if first_share is None or paths == 1:
            first_share = 1 / paths
        amplitudes = self._draw_amplitudes(generators)  # first, so that they do not depend on L
        batch = self._draw_unit_paths(generators, first_share)
        gains = batch.gains  # scaled in place
        gains[..., 0] *= math.sqrt(0.5 * first_share)
        gains *= amplitudes
        return batch
