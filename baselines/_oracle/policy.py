"""The paper's algorithm as a policy."""

from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

from baselines._common import is_default_problem
from baselines._oracle.solve import DEFAULT_ITERATIONS, Options, solve_bcd, way_to_converge
from baselines._tuning import tuned
from ma_gym import Scenario, SolverPolicy
from ma_gym._checks import check_number
from ma_gym._kernels.packing import check_paper_link
from ma_gym._problem.channel import check_paths
from ma_gym._sources.sources import channel_set


class OraclePolicy(SolverPolicy):
    """Solves with the paper's algorithm, from where the antennas stand, then drives there.

    Options left at `None` take the values in `docs/baselines.md`, which depend on whether the
    channel drifts.

    Args:
        env: the environment to act in.
        period: steps between plans; 0 plans once per episode.
        horizon: steps within which a new plan must repay its `movement_cost` to be followed.
        min_move: an antenna whose planned move is shorter than this, in wavelengths, stays put.
        max_iterations: as in `solve_bcd`.
        tolerance: as in `solve_bcd`.
        inner_iterations: as in `solve_bcd`.
        backend: as in `solve_bcd`.
        accelerate: as in `solve_bcd`.
        own_beamformer: as in `SolverPolicy`.
    """

    _solver: Any = staticmethod(solve_bcd)  # which the first release's pickles lack

    def __init__(
        self,
        env: gymnasium.Env,
        *,
        period: int | None = None,
        horizon: float | None = None,
        min_move: float | None = None,
        max_iterations: int = DEFAULT_ITERATIONS,
        tolerance: float | None = None,
        inner_iterations: int = 1,
        backend: str = "numba",
        accelerate: bool = False,
        own_beamformer: bool | None = None,
    ) -> None:
        options = tuned(
            "oracle", env, period=period, horizon=horizon, min_move=min_move, tolerance=tolerance
        )
        self._min_move = check_number("min_move", options.pop("min_move"), 0)
        bcd = Options(max_iterations, options["tolerance"], inner_iterations, backend, accelerate)
        bcd.check()
        options |= bcd._asdict()
        super().__init__(env, solve_bcd, own_beamformer=own_beamformer, **options)
        self._check_model()

    def _check_model(self) -> None:
        """Refuse a link that the paper does not pose, and channels known to lack paths."""
        check_paper_link(self.env.scenario, "the oracle, unlike search,")
        simulation = self.env._simulation  # `env.channel` would count as the policy's knowledge
        present = [simulation.channel(0)] if simulation.started else []
        for channel in present or channel_set(simulation.settings.channels):
            check_paths(channel, "the oracle, unlike search,")

    @property
    def _way_to_converge(self) -> str:
        """The advice for a table's note on episodes that did not converge."""
        if self._options.get("tolerance") == 0:
            return "tolerance=0 runs every iteration, and never tests for convergence"
        return way_to_converge(self._options.get("accelerate", False))

    @staticmethod
    def _remarks_on(scenario: Scenario) -> Iterator[str]:
        """A table's notes on this policy in a scenario. Each is printed after its label."""
        if not is_default_problem(scenario):
            yield "plans for the weighted sum rate under WMMSE, and is scored as set."
        if scenario.ports and scenario.moves_tx:
            yield "solves the continuous problem, and takes the nearest free ports."

    def _compares_beams(self) -> bool:
        return is_default_problem(self.env.scenario)  # otherwise `_remarks_on` has a note

    def _first_history(self) -> np.ndarray | None:
        """None where it plans for other beams, or another objective, than it is scored with."""
        return super()._first_history() if is_default_problem(self.env.scenario) else None

    def _targets(self, plan: Any) -> tuple[np.ndarray, np.ndarray]:
        """The plan's positions, without the moves that are shorter than `min_move`."""

        def pruned(here: np.ndarray, there: np.ndarray) -> np.ndarray:
            short = np.linalg.norm(there - here, axis=1, keepdims=True) < self._min_move
            return np.where(short, here, there)

        tx = pruned(self.env.tx_positions, plan.tx_positions)
        return tx, pruned(self.env.rx_positions, plan.rx_positions)
