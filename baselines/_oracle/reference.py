"""The paper's algorithm in plain NumPy and CVXPY, to be read beside the paper.

Symbols are the paper's: H [M,K] and W [M,K]; t [M,2] and r [K,2]; u, v and α [K]. For all users
at once, f is [K,Lt], g is [K,Lr] and Σ is [K,Lt,Lr]. λ = 1.

`iterate` is one iteration. It calls `update_receivers` and `update_beamformer` (Section III-A),
`move_antenna` (III-B and IV-A) and `move_user` (III-C).
"""

import numpy as np
from scipy.optimize import brentq

from baselines._common import Point
from baselines._oracle.mm_steps import LEAST_CURVATURE
from baselines._oracle.wmmse_step import LEAST_MULTIPLIER, RANK_TOLERANCE
from ma_gym import Channel, Scenario

Array = np.ndarray
_NO_STEP = 1e-14  # wavelengths: a shorter step would be lost in rounding
# Tight enough that the iterates stay those of the compiled back end, which solves the QP exactly.
_QP_TOLERANCES = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-11)


def update_receivers(H: Array, W: Array, noise_power: float) -> tuple[Array, Array]:
    """The MMSE receivers u and the weights v. v = 1/(1 − u*·hᴴw) = 1 + SINR."""
    received = H.conj().T @ W
    signal = received.diagonal()
    interference = np.sum(np.abs(received - np.diag(signal)) ** 2, axis=1) + noise_power
    return signal / (np.abs(signal) ** 2 + interference), 1 + np.abs(signal) ** 2 / interference


def update_beamformer(H: Array, u: Array, v: Array, alpha: Array, scenario: Scenario) -> Array:
    """w_k = α_k u_k v_k (μI + Σ_i α_i |u_i|² v_i h_i h_iᴴ)⁻¹ h_k, with μ set by the power limit."""
    shares = alpha * np.abs(u) ** 2 * v
    if not shares.any():
        return np.zeros_like(H)
    # Leaving out the null space gives the limit μ → 0 where the matrix is singular.
    basis, singular, _ = np.linalg.svd(H * np.sqrt(shares), full_matrices=False)
    kept = singular > RANK_TOLERANCE * singular[0]
    basis = basis[:, kept]
    eigenvalues = singular[kept] ** 2
    targets = basis.conj().T @ (H * alpha * u * v)
    target_powers = np.sum(np.abs(targets) ** 2, axis=1) / scenario.max_power

    def excess(mu: float) -> float:
        """Σ‖w_k(μ)‖²/P − 1, which falls as μ grows."""
        return np.sum(target_powers / (eigenvalues + mu) ** 2) - 1

    mu = LEAST_MULTIPLIER * shares.sum() * scenario.noise_power / scenario.max_power
    if excess(mu) > 0:
        mu = brentq(excess, mu, 2 * np.sqrt(target_powers.sum()), xtol=1e-300, rtol=1e-14)
    return basis @ (targets / (eigenvalues + mu)[:, None])


def field_response(directions: Array, position: Array) -> Array:
    """f or g: exp(j2π n·position) for each direction n."""
    return np.exp(2j * np.pi * directions @ position)


def linearise_quadratic(L: Array, linear: Array, x0: Array) -> Array:
    """Lemma 1 with M = tr(L)·I: on unit-modulus x, xᴴLx + Re(linearᴴx) ≤ Re(resultᴴx) + const."""
    trace = np.einsum("...ii->...", L).real[..., None]
    return 2 * (np.einsum("...ij,...j->...i", L, x0) - trace * x0) + linear


def bound_linear(b: Array, directions: Array, position: Array) -> tuple[Array, float]:
    """Lemma 2 for z = Re(bᴴf): ∇z and c with z(position + s) ≤ z(position) + ∇z·s + c‖s‖²."""
    terms = b.conj() * 2j * np.pi * field_response(directions, position)
    return terms.real.ravel() @ directions.reshape(-1, 2), 4 * np.pi**2 * np.abs(b).sum()


def antenna_coefficients(
    channel: Channel, t: Array, r: Array, W: Array, u: Array, mse_weights: Array, m: int
) -> tuple[Array, Array]:
    """A_{k,m} [K,Lt,Lt] and b_{k,m} [K,Lt], where `mse_weights` [K] is α_k v_k."""
    g = np.exp(2j * np.pi * np.einsum("kld,kd->kl", channel.rx_directions, r))
    incident = np.einsum("klr,kr->kl", channel.path_response, g)  # Σ_k g_k
    others = np.delete(np.arange(len(t)), m)
    f_others = field_response(channel.tx_directions, t[others].T)
    from_others = np.einsum("kl,kln->kn", incident.conj(), f_others) @ W[others]
    scale = mse_weights * np.abs(u) ** 2 * np.sum(np.abs(W[m]) ** 2)
    A = np.einsum("k,ki,kj->kij", scale, incident, incident.conj())
    factor = 2 * mse_weights * (np.abs(u) ** 2 * (from_others @ W[m].conj()) - u * W[m].conj())
    return A, factor[:, None] * incident


def user_coefficients(
    channel: Channel, t: Array, W: Array, u: Array, k: int
) -> tuple[Array, Array]:
    """C_k [Lr,Lr] and d_k [Lr]. Column j of q [Lr,K] is Σ_kᴴ F_k w_j."""
    q = channel.path_response[k].conj().T @ field_response(channel.tx_directions[k], t.T) @ W
    return np.abs(u[k]) ** 2 * q @ q.conj().T, -2 * u[k].conj() * q[:, k]


def surrogate_step(quadratic: Array, linear: Array, directions: Array, position: Array) -> Array:
    """The step [2] to the unconstrained minimum of the two lemmas' bound: −∇z/(8π²‖b̂‖₁).

    `quadratic` and `linear` are A and b for an antenna, or C and d for a user.
    """
    b_hat = linearise_quadratic(quadratic, linear, field_response(directions, position))
    b_hat *= quadratic.any(axis=-1) | (linear != 0)  # padding must not add to ‖b̂‖₁
    gradient, curvature = bound_linear(b_hat, directions, position)
    return -gradient / (2 * curvature) if curvature > LEAST_CURVATURE else np.zeros(2)


def linearise_spacing(position: Array, others: Array, min_distance: float) -> tuple[Array, Array]:
    """The Cauchy–Schwarz bound: a step s with normals·s ≥ −room keeps D from all `others`."""
    distances = np.linalg.norm(position - others, axis=1)
    return (position - others) / distances[:, None], distances - min_distance


def solve_qp(step: Array, position: Array, others: Array, scenario: Scenario) -> Array:
    """The general mode's QP: the feasible point nearest to position + step, by CVXPY."""
    import cvxpy as cp

    # In units of the step's length, the solver's tolerance means the same for every step. The
    # answer is within one unit, so a bound farther off than two can be drawn in.
    unit = np.linalg.norm(step)
    if unit < _NO_STEP:
        return position
    normals = np.vstack([np.eye(2), -np.eye(2)])  # the region's four sides
    room = np.tile(scenario.tx_bounds[1][0], 2) + normals @ position
    if scenario.min_distance > 0:
        more_normals, more_room = linearise_spacing(position, others, scenario.min_distance)
        normals, room = np.vstack([normals, more_normals]), np.concatenate([room, more_room])
    s = cp.Variable(2)
    constraints = [normals @ s >= -np.clip(room / unit, 0, 2)]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(s) - 2 * step / unit @ s), constraints)
    problem.solve(solver=cp.CLARABEL, **_QP_TOLERANCES)
    return position + unit * s.value


def nearest_feasible(step: Array, t: Array, m: int, scenario: Scenario) -> Array:
    """Where antenna m ends when it tries a step: clipped to its cell (IV-A), or the QP (III-B)."""
    if scenario.movement == "planar":
        low, high = scenario.tx_bounds
        return np.clip(t[m] + step, low[m], high[m])
    return solve_qp(step, t[m], np.delete(t, m, axis=0), scenario)


def move_antenna(
    channel: Channel, scenario: Scenario, point: Point, u: Array, mse_weights: Array, m: int
) -> None:
    """Update t_m in place by one MM step."""
    t, r, W = point
    A, b = antenna_coefficients(channel, t, r, W, u, mse_weights, m)
    t[m] = nearest_feasible(surrogate_step(A, b, channel.tx_directions, t[m]), t, m, scenario)


def move_user(channel: Channel, scenario: Scenario, point: Point, u: Array, k: int) -> None:
    """Update r_k in place by one MM step, clipped to its region."""
    t, r, W = point
    low, high = scenario.rx_bounds
    C, d = user_coefficients(channel, t, W, u, k)
    r[k] = np.clip(r[k] + surrogate_step(C, d, channel.rx_directions[k], r[k]), low[k], high[k])


def iterate(channel: Channel, scenario: Scenario, point: Point, inner_iterations: int) -> Point:
    """The point after one iteration of block coordinate descent. t and r change in place."""
    t, r, W = point
    alpha = np.array(scenario.user_weights)
    H = channel.matrix(t, r)
    u, v = update_receivers(H, W, scenario.noise_power)
    point = t, r, update_beamformer(H, u, v, alpha, scenario)
    if scenario.moves_tx:
        for turn in range(inner_iterations * len(t)):
            move_antenna(channel, scenario, point, u, alpha * v, turn % len(t))
    for k in np.flatnonzero(scenario.rx_movable).tolist() * inner_iterations:
        move_user(channel, scenario, point, u, k)
    return point


def extrapolate(scenario: Scenario, point: Point, previous: Point, factor: float) -> Point:
    """Not in the paper: a new feasible point near point + factor·(point − previous)."""
    t, r, W = (part.copy() for part in point)
    if not factor:
        return t, r, W
    if scenario.moves_tx:
        for m in range(len(t)):
            t[m] = nearest_feasible(factor * (t[m] - previous[0][m]), t, m, scenario)
    if scenario.moves_rx:
        r = np.clip(r + factor * (r - previous[1]), *scenario.rx_bounds)
    W += factor * (W - previous[2])
    return t, r, W / np.sqrt(max(np.sum(np.abs(W) ** 2) / scenario.max_power, 1))
