"""Fitting one user's paths to what has been measured of its channel.

Measurement s of antenna m is y[s,m] = Σ_l exp(−j2π n_l·t[s,m])·b_l(r[s]) + noise. The transmit
directions n_l are found one at a time by matching pursuit, and refined by Gauss–Newton. Each
amplitude b_l is a Gaussian process over the user's position r, of power π_l. All of them share one
spectrum p over a grid of receive directions, which is learned by raising its likelihood.
"""

from typing import NamedTuple

import numpy as np

_MOST_PATHS = 12  # beyond these, a city's paths are too weak to change a plan
_NEW_PATHS = 4  # in one update, at most
_LEAST_NOISE = 1e-3  # of a link's mean power; the grid of receive directions is no more exact
_LEAST_POWER = 1e-9  # keeps a power from reaching zero, where scaling could not revive it
_RIM = 1.1  # a direction on the unit circle needs grid points beyond it
_FAINT = 0.05  # a mode of the Gaussian process with less SNR than this is left out
_NEWTON_STEPS = 4  # after each change; the next update goes on from there
_RECEIVE_PATHS = 32  # the strongest directions of the grid, which the fitted channel keeps
_TX_OVERSAMPLING, _RX_OVERSAMPLING = 3, 3.5  # grid points for each 1/aperture
_MOST_TX_POINTS, _MOST_RX_POINTS = 129, 25  # along an axis, which bounds the time
# On training seeds the mean rate is level around each of these.
_EVIDENCE = 7.0  # nats that a new path must add: about the logarithm of the candidates' number
_NEW_SHARE = 0.3  # of the unexplained power, which a new path is taken to have
_WORTH_KEEPING = 10.0  # a path's energy in the record, over the noise of one entry
_SETTLED = 3.0  # a step that removes less of the cost than this many noises is the last
_AMPLITUDE_NOISE = 2.0  # times what noise alone causes, since the directions are not exact either
_SPECTRUM_STEPS = 6  # in one update
_SPECTRUM_FLOOR = 0.002  # the share of an even spectrum that is mixed in, so that none of it dies


class Record(NamedTuple):
    """S measurements of one user's channel."""

    tx: np.ndarray  # t [S,M,2]
    rx: np.ndarray  # r [S,2]
    values: np.ndarray  # y [S,M]
    likeness: np.ndarray  # [S,S]: the correlation that drift leaves between two of them
    noise: float  # the variance of each


class _Solved(NamedTuple):
    """The amplitudes that suit given directions. Rows run over (s, m)."""

    steering: np.ndarray  # [S,M,L]
    design: np.ndarray  # [S·M,L·R], for R modes of the Gaussian process
    gram: np.ndarray  # its own, regularised by the noise
    amplitudes: np.ndarray  # b [S,L]
    residual: np.ndarray  # [S,M]
    cost: float  # the squared residual plus the prior's penalty


def _phasors(wavelengths: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * wavelengths)


def _energy(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real)


def _forms(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """vᴴ·matrix·v for each column v."""
    return (vectors.conj() * (matrix @ vectors)).real.sum(axis=0)


def _in_disc(directions: np.ndarray) -> np.ndarray:
    return directions / np.maximum(np.linalg.norm(directions, axis=-1, keepdims=True), 1)


def _axes(spans: np.ndarray, oversampling: float, most: int) -> list[np.ndarray]:
    """Candidates for the x and the y of a direction. Along no span, none can be told apart."""
    counts = np.minimum(2 * np.ceil(spans * oversampling) + 1, most).astype(int)
    return [np.linspace(-1, 1, count) if count > 1 else np.zeros(1) for count in counts]


class LinkFit:
    """Keeps its estimate between updates. The spans are the width and height of each region."""

    def __init__(self, tx_spans: np.ndarray, rx_spans: np.ndarray) -> None:
        self._tx_axes = _axes(tx_spans, _TX_OVERSAMPLING, _MOST_TX_POINTS)
        self._longest_turn = 0.5 / max(tx_spans.max(), 1.0)  # keeps Newton's step in the main lobe
        grid = np.stack(np.meshgrid(*_axes(rx_spans, _RX_OVERSAMPLING, _MOST_RX_POINTS)), axis=-1)
        self._arrivals = grid[np.linalg.norm(grid, axis=-1) < _RIM]
        self._spectrum = np.full(len(self._arrivals), 1 / len(self._arrivals))
        self._directions, self._powers = np.zeros((0, 2)), np.zeros(0)
        self._gains = np.zeros((0, len(self._arrivals)), complex)

    def paths(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Transmit directions [L,2], receive directions [J,2] and the latest Σ [L,J]."""
        kept = np.argsort(-np.linalg.norm(self._gains, axis=0))[:_RECEIVE_PATHS]
        return self._directions, self._arrivals[kept], self._gains[:, kept]

    def update(self, record: Record) -> None:
        record = record._replace(noise=max(record.noise, _LEAST_NOISE))
        waves = _phasors(record.rx @ self._arrivals.T)
        variances, shapes = self._modes(record, waves)
        kept = variances * record.values.shape[1] >= min(_FAINT * record.noise, variances[-1])
        modes = shapes[:, kept] * np.sqrt(variances[kept])

        solved = self._refined(record, modes)
        if self._drop_paths(record, solved):
            solved = self._refined(record, modes)
        for _ in range(_NEW_PATHS):
            if not self._add_path(record, variances[kept], shapes[:, kept], solved.residual):
                break
            solved = self._refined(record, modes)
        self._fit_arrivals(record, waves, solved)

    def _modes(self, record: Record, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues and eigenvectors of the correlation between a path's S amplitudes."""
        correlation = (waves * self._spectrum) @ waves.conj().T * record.likeness
        variances, shapes = np.linalg.eigh(correlation)
        return np.maximum(variances, 0), shapes

    def _solve(self, record: Record, modes: np.ndarray, directions: np.ndarray) -> _Solved:
        values, scales = record.values, np.sqrt(self._powers)
        steering = _phasors(-record.tx @ directions.T)
        design = (steering * scales)[..., None] * modes[:, None, None]
        design = design.reshape(values.size, len(scales) * modes.shape[1])
        adjoint = design.conj().T
        gram = adjoint @ design + record.noise * np.eye(len(adjoint))
        weights = np.linalg.solve(gram, adjoint @ values.ravel())
        residual = values - (design @ weights).reshape(values.shape)
        amplitudes = modes @ weights.reshape(len(scales), modes.shape[1]).T * scales
        cost = _energy(residual) + record.noise * _energy(weights)
        return _Solved(steering, design, gram, amplitudes, residual, cost)

    def _refined(self, record: Record, modes: np.ndarray) -> _Solved:
        """Turn the directions by Gauss–Newton, with the amplitudes projected out."""
        solved = self._solve(record, modes, self._directions)
        for _ in range(_NEWTON_STEPS if len(self._powers) else 0):
            terms = solved.steering * solved.amplitudes[:, None]
            slopes = -2j * np.pi * terms[..., None] * record.tx[:, :, None]
            slopes = slopes.reshape(record.values.size, -1)
            shared = solved.design.conj().T @ slopes
            absorbed = shared.conj().T @ np.linalg.solve(solved.gram, shared)
            hessian = slopes.conj().T @ slopes - absorbed
            hessian = hessian.real + record.noise / self._longest_turn**2 * np.eye(len(hessian))
            turns = np.linalg.solve(hessian, (slopes.conj().T @ solved.residual.ravel()).real)
            turns = turns.reshape(-1, 2).clip(-self._longest_turn, self._longest_turn)
            directions = _in_disc(self._directions + turns)
            turned = self._solve(record, modes, directions)
            gained = solved.cost - turned.cost
            if gained > 0:
                self._directions, solved = directions, turned
            if gained < _SETTLED * record.noise:
                break
        self._powers = np.mean(np.abs(solved.amplitudes) ** 2, axis=0) + _LEAST_POWER
        return solved

    def _drop_paths(self, record: Record, solved: _Solved) -> bool:
        """Forget the paths that explain no more than noise would."""
        unexplained = max(record.noise, _energy(solved.residual) / record.values.size)
        kept = self._powers * record.values.size > _WORTH_KEEPING * unexplained
        self._directions, self._powers = self._directions[kept], self._powers[kept]
        return not kept.all()

    def _add_path(
        self, record: Record, variances: np.ndarray, shapes: np.ndarray, residual: np.ndarray
    ) -> bool:
        """Add the direction that best explains the residual, unless chance would do as well."""
        if len(self._powers) == _MOST_PATHS:
            return False
        antennas, (xs, ys) = residual.shape[1], self._tx_axes
        along_x, along_y = _phasors(record.tx[..., :1] * xs), _phasors(record.tx[..., 1:] * ys)
        beams = (along_x * residual[..., None]).swapaxes(1, 2) @ along_y  # [S,x,y]
        energies = np.abs(shapes.conj().T @ beams.reshape(len(beams), -1)) ** 2 / antennas
        unexplained = max(record.noise, _energy(residual) / residual.size)
        snr = _NEW_SHARE * antennas * variances
        evidence = (snr / (1 + snr)) @ energies / unexplained - np.log1p(snr).sum()
        candidates = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2)
        best = np.where(np.linalg.norm(candidates, axis=1) < _RIM, evidence, -np.inf).argmax()
        if evidence[best] < _EVIDENCE:
            return False
        self._directions = np.vstack([self._directions, _in_disc(candidates[best])])
        self._powers = np.append(self._powers, _NEW_SHARE * unexplained)
        return True

    def _fit_arrivals(self, record: Record, waves: np.ndarray, solved: _Solved) -> None:
        """Learn the spectrum from the amplitudes, and spread them over it."""
        antennas, powers = record.values.shape[1], self._powers
        missed = np.einsum("sml,sm->sl", solved.steering.conj(), solved.residual)
        measured = solved.amplitudes + missed / antennas  # as if each path were measured alone
        unexplained = max(record.noise, _energy(solved.residual) / record.values.size)
        noise = _AMPLITUDE_NOISE * unexplained / antennas
        for step in range(_SPECTRUM_STEPS + 1):
            variances, shapes = self._modes(record, waves)
            inverses = 1 / (variances[:, None] * powers + noise)  # [S,L]
            weights = shapes @ (inverses * (shapes.conj().T @ measured))
            if step == _SPECTRUM_STEPS or not len(powers):
                break
            # The likelihood's slope by p_j is the first of these less the second.
            seen = _forms(waves, (weights * powers) @ weights.conj().T * record.likeness)
            expected = _forms(
                waves, (shapes * (inverses @ powers)) @ shapes.conj().T * record.likeness
            )
            spectrum = self._spectrum * np.maximum(seen / expected, _LEAST_POWER)
            spectrum += _SPECTRUM_FLOOR * spectrum.mean()
            self._spectrum = spectrum / spectrum.sum()
        latest = weights.T * record.likeness[-1]
        self._gains = powers[:, None] * (latest @ waves.conj()) * self._spectrum
