"""Our best optimizer as a policy."""

from typing import Any

import gymnasium
import numpy as np

from baselines._search.solve import solve_search
from baselines._tuning import tuned
from ma_gym import SolverPolicy
from ma_gym._checks import check_integer


class SearchPolicy(SolverPolicy):
    """Solves with `solve_search`, counting the cost of travel, then drives there.

    Options left at `None` take the values in `docs/baselines.md`.

    Args:
        env: the environment to act in.
        period: steps between plans; 0 plans once per episode.
        horizon: steps within which a move must repay its `movement_cost`.
        restarts: as in `solve_search`.
        own_beamformer: as in `SolverPolicy`.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        *,
        period: int | None = None,
        horizon: float | None = None,
        restarts: int | None = None,
        own_beamformer: bool | None = None,
    ) -> None:
        options = tuned("search", env, period=period, horizon=horizon, restarts=restarts)
        self._restarts = check_integer("restarts", options.pop("restarts"), 0)
        super().__init__(env, solve_search, own_beamformer=own_beamformer, **options)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release's pickles lack these two.
        vars(self).update({"_solver": solve_search, "_options": {}} | state)

    def _first_history(self) -> np.ndarray | None:
        """None where travel costs, since the history is then the objective less that cost."""
        return None if self._travel_cost else super()._first_history()

    def _automatic_options(self) -> dict[str, Any]:
        keywords = {"restarts": self._restarts, "travel_cost": self._travel_cost}
        return super()._automatic_options() | keywords | {"seed": self.elapsed_steps}
