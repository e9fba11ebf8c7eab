"""An optimizer as a policy: solve for a layout, and drive there."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np

from ma_gym._checks import check_flag, check_integer, check_keywords, check_number
from ma_gym._envs.support import under_test
from ma_gym._envs.support.wrappers import nearly_equal
from ma_gym._policies import schemes
from ma_gym._policies.driving import Driver, assign_targets
from ma_gym._policies.functions import starts_with_parameters, takes_any_keyword
from ma_gym._policies.histories import Progress
from ma_gym._policies.interface import MovingPolicy
from ma_gym._policies.plan_review import gap_to_plan, solution_rates
from ma_gym._policies.plans import Plan, read_plan
from ma_gym._problem.channel import AnyChannel
from ma_gym._problem.functions import name_of
from ma_gym._problem.rules import parameters_of
from ma_gym._problem.scenario import Scenario
from ma_gym._problem.solution import Solution
from ma_gym._scoring.score import score

POLICY_OPTIONS = ("period", "horizon", "own_beamformer")  # of any solver, beside a scheme's
_KEYWORD_KINDS = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY


def is_solver(maker: Any) -> bool:
    """Whether `maker` is a function whose first two parameters are `channel` and `scenario`."""
    return starts_with_parameters(maker, "channel", "scenario")


class SolverPolicy(MovingPolicy):
    """Runs a solver on the channel as it is estimated, and drives the antennas to its plan.

    The solver is called as `solver(channel, scenario, **options)`. If it has parameters of these
    names, it also gets a `seed` that the episode fixes, the `tx_positions` and `rx_positions` at
    which the antennas stand, and a function `record_value`, to call with its `Score.value` at the
    start and after each iteration. It returns tx_positions [M,2], (tx_positions, rx_positions),
    those two and a beamformer W [M,K·R], or a `Solution`; `None` for a side leaves it where it is.
    A plan that breaks a constraint raises a `ValueError`, and is never repaired.

    Args:
        env: the environment to act in.
        solver: the function.
        period: steps between plans; 0 plans once per episode. By default 0, or `csi_period` if the
            channel drifts.
        horizon: steps within which a new plan must repay its `movement_cost` to be followed. By
            default every plan is followed.
        own_beamformer: whether `evaluate` scores the plan with the W that the solver returned,
            rather than the scenario's. By default it does for a tuple, and not for a `Solution`.
            A solver that takes a keyword of this name gets it instead.
        options: for the solver. A `movable`, `movement` or `beamforming` that it does not take
            must be the environment's; in `evaluate`, it sets that of the policy's environment.

    Attributes:
        solution: the latest plan, if the solver returned a `Solution`.
        converged: whether every such plan of this episode converged; None if there was none.
    """

    _scheme_options = schemes.SCHEME_SETTINGS
    # Released pickles lack these six.
    _is_still = False  # whether its solver is told that nothing moves, under movable="none"
    _first_progress: Progress | None = None  # of the episode's first plan; later ones start warm
    _followed: Plan | None = None  # the plan that the driver is heading for
    _planned = True  # whether the solver has run in this episode
    _own_beamformer: bool | None = None
    # A `Solution` whose W the followed plan leaves out, and the channel that it was solved for.
    _unused_beams: tuple[Solution, AnyChannel] | None = None

    def __init__(
        self,
        env: gymnasium.Env,
        solver: Callable[..., Any],
        *,
        period: int | None = None,
        horizon: float | None = None,
        own_beamformer: bool | None = None,
        **options: Any,
    ) -> None:
        super().__init__(env)
        if not callable(solver):
            raise TypeError(f"solver must be a function of (channel, scenario), not {solver!r}")
        parameters = parameters_of(solver)
        takes_any = takes_any_keyword(parameters)
        names = [name for name in schemes.SCHEME_SETTINGS if not schemes.takes_option(solver, name)]
        self._take_scheme({name: options.pop(name) for name in names if name in options})
        if not takes_any:
            known = [*list(parameters)[2:], *POLICY_OPTIONS, *names]
            check_keywords(name_of(solver), f"option of {name_of(solver)}", options, known)
        if own_beamformer is not None and (takes_any or "own_beamformer" in parameters):
            options["own_beamformer"] = own_beamformer
        elif own_beamformer is not None:
            self._own_beamformer = check_flag("own_beamformer", own_beamformer)
        if period is None:
            settings = self.env._simulation.settings
            period = settings.csi_period if settings.channel_changes else 0
        self._solver = solver
        self._options = options
        self._period = check_integer("period", period, 0)
        self._horizon = math.inf if horizon is None else check_number("horizon", horizon, 1e-9)
        self.solution: Solution | None = None
        self.converged: bool | None = None

    def _take_scheme(self, options: dict[str, Any]) -> None:
        """Accept the options of a scheme, if the environment is that scheme's."""
        scheme = schemes.checked_scheme(options)
        schemes.check_environment(scheme, self.env.settings)
        if not schemes.is_still(scheme):
            return
        if self.env.settings["position_error"]:
            raise ValueError(
                "under movable='none' no antenna has a position error, and this environment gives "
                "them one; set position_error=0, as evaluate does for that option"
            )
        self._is_still = True

    @property
    def _solver_scenario(self) -> Scenario:
        """The scenario that the solver is given, and that its plan must keep."""
        return replace(self.env.scenario, movable="none") if self._is_still else self.env.scenario

    def begin_episode(self) -> None:
        self.solution = self.converged = self._followed = None
        self._planned = False
        self._unused_beams = self._first_progress = None
        self._driver = Driver(self.env, self.env.tx_positions, self.env.rx_positions)

    def act(self, observation: np.ndarray) -> np.ndarray:
        is_due = self._period > 0 and self.elapsed_steps % self._period == 0
        if is_due or not self._planned:
            self._plan()
        self._action = self.env.action_for(*self._driver.moves(self.rng))
        return self._action

    @property
    def beamformer(self) -> np.ndarray | None:
        """The solver's own W [M,K·R], if it returned one, in the environment's order of antennas.

        Where antennas have traded their places in the plan, rows and columns go with the places.
        """
        plan = self._followed
        if plan is None or plan.beamformer is None:
            return None
        if self._driver.beamformer is not None:
            return self._driver.beamformer
        # The driver of a released pickle has traded places without W.
        return plan.beamformer[assign_targets(self._driver.tx_targets, plan.tx_positions)]

    @property
    def _travel_cost(self) -> float:
        """The rate that a wavelength of travel must earn to pay within the horizon."""
        return self.env.settings["movement_cost"] / self._horizon

    def _automatic_options(self) -> dict[str, Any]:
        """The keywords that a solver gets unasked, if it has parameters of their names."""
        env = self.env
        key = int(env._simulation.episodes.keys[0])
        seed = int(np.random.SeedSequence([key, self.elapsed_steps]).generate_state(1)[0])
        return {"seed": seed, "tx_positions": env.tx_positions, "rx_positions": env.rx_positions}

    def _targets(self, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """Where to drive the antennas, [M,2] and [K·R,2]. A subclass may alter the plan."""
        return plan.tx_positions, plan.rx_positions

    def _plan(self) -> None:
        """Run the solver, and follow its plan unless the present one is worth as much."""
        channel = self.env.estimated_channel
        solver = self._solver
        accepted = {name for name, p in parameters_of(solver).items() if p.kind in _KEYWORD_KINDS}
        if isinstance(solver, functools.partial):
            accepted -= set(solver.keywords)
        recorded: list[float] = []
        offers = self._automatic_options() | {"record_value": lambda v: recorded.append(float(v))}
        offers = {name: value for name, value in offers.items() if name in accepted}
        scenario = self._solver_scenario
        answer = solver(channel, scenario, **offers | self._options)
        try:
            start = self.env.tx_positions, self.env.rx_positions
            plan = read_plan(answer, scenario, start, self._own_beamformer)
        except (ValueError, TypeError, RuntimeError) as error:  # a tensor may refuse to convert
            moment = f"seed {self.env.np_random_seed}, step {self.elapsed_steps}"
            raise ValueError(f"the plan of {name_of(solver)} ({moment}): {error}") from None
        if not self._planned:
            solution = answer if isinstance(answer, Solution) else None
            self._first_progress = Progress(channel, recorded, solution, plan)
        self._planned = True
        if isinstance(answer, Solution):
            self.solution = answer
            self.converged = bool(answer.converged) and self.converged is not False
        plan = Plan(*self._targets(plan), plan.beamformer)
        driver = Driver(self.env, plan.tx_positions, plan.rx_positions, channel, plan.beamformer)
        net_value = functools.partial(self._net_value, channel)
        if self._travel_cost and net_value(driver) <= net_value(self._driver):
            return
        self._driver = driver
        self._followed = plan
        is_unused = isinstance(answer, Solution) and plan.beamformer is None
        self._unused_beams = (answer, channel) if is_unused else None

    def _net_value(self, channel: AnyChannel, driver: Driver) -> float:
        """The value at a driver's targets, less the cost of getting there."""
        targets = driver.tx_targets, driver.rx_targets
        value = score(channel, self.env.scenario, *targets, slopes=False).value
        return value - self._travel_cost * np.linalg.norm(driver.routes(), axis=1).sum()

    def _review(self, last_action: Any, is_outermost: bool, largest_value: float) -> dict[str, Any]:
        """The fields of an episode's record that say how its end compares with the plan.

        Args:
            last_action: the one that the environment was given.
            is_outermost: whether this is the policy under test. Only that one's W is applied.
            largest_value: the greatest size that the objective had in the episode.
        """
        env = self.env
        plan = self._followed
        if plan is None or self._episode != env._episodes_begun or under_test.is_stale(env):
            return {}
        if not nearly_equal(last_action, self._action):
            return {}  # an outer policy changed this one's action
        fields: dict[str, Any] = {"keeps_order": True} if self._driver.keeps_order else {}
        if self._unused_beams is not None and self._compares_beams():
            fields |= solution_rates(env, *self._unused_beams)
        distance_left = float(np.abs(self._driver.routes()).max())
        settings = env._simulation.settings
        if self._period and (settings.drifting or settings.angle_error):
            # A policy that plans for each new estimate is always on its way; only its W is checked.
            plan = Plan(env.tx_positions, env.rx_positions, self.beamformer)
            distance_left = 0.0
        beamformer = self.beamformer if is_outermost else None
        return fields | gap_to_plan(env, plan, beamformer, distance_left, largest_value)

    def _first_history(self) -> np.ndarray | None:
        """The `Progress.history` of the episode's first plan. A subclass may withhold it."""
        progress = self._first_progress
        return None if progress is None else progress.history(self.env.scenario)

    def _compares_beams(self) -> bool:
        """Whether a table should say if a `Solution`'s W differs from the scenario's."""
        return True
