"""Steering the antennas of one array past each other: the base station's, or one user's."""

import numpy as np

from ma_gym._policies.routes import find_route
from ma_gym._problem.geometry import least_spacing
from ma_gym._problem.scenario import Scenario

ARRIVED = 1e-6  # wavelengths; one float32 action cannot aim much better
_STALLED_SHARE = 0.05  # of a step's possible progress, under which antennas count as jammed
_CREEP_DISTANCE = 0.01  # wavelengths from their targets within which no antenna gives way
_BLOCKING_RADIUS = 1.05  # times min_distance: the neighbours that may be blocking an antenna
_PUSH_NOISE = 0.3  # standard deviation, in steps, so that the same jam does not form again
# On ports, these two left the fewest jams between random layouts of crowded grids.
_CLEARING_RADIUS = 1.8  # times (spacing + step): how far around a late antenna others give way
_HEADING_NOISE = 1.3  # standard deviation of their headings, in steps
_LONGEST_ROUTE = 500  # steps; an antenna with farther to go moves straight until it is nearer


class ArraySteering:
    """Steers n antennas that share a region, where they can block each other.

    Args:
        geometry: a scenario whose base station is this array.
        max_step: how far an antenna can move along each axis in one step, in wavelengths.
        routes_after_jam: whether to seek a route once antennas have jammed. Giving way cannot free
            a chain of them that is wedged against a wall. Antennas that keep their order always
            take a route.

    Attributes:
        keeps_order: whether each antenna must reach a place of its own. The caller sets it.
        distance_left: the sum of the distances to the targets, at the previous step.
    """

    def __init__(self, geometry: Scenario, max_step: float, routes_after_jam: bool) -> None:
        self._geometry = geometry
        self._routes_after_jam = routes_after_jam
        self._has_jammed = False
        self._max_step = max_step
        self._route: list[np.ndarray] | None = None  # the waypoints left, once a route is found
        self.keeps_order = False
        self.distance_left = np.inf

    def steps(self, here: np.ndarray, targets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Moves [n,2] from `here` toward `targets`. If progress has stalled, blockers give way."""
        needs_route = self.keeps_order or (self._routes_after_jam and self._has_jammed)
        if needs_route and (waypoint := self._next_waypoint(here, targets, rng)) is not None:
            return waypoint - here
        steps = targets - here
        lengths = np.linalg.norm(steps, axis=1)
        distance_left = lengths.sum()
        progress = self.distance_left - distance_left
        self.distance_left = distance_left
        is_stalled = progress < _STALLED_SHARE * min(distance_left, self._max_step)
        if is_stalled and lengths.max() > _CREEP_DISTANCE:
            give_way = self._give_way_on_ports if self._geometry.ports else self._give_way
            give_way(here, steps, rng)
            self.distance_left = np.inf
            self._has_jammed = True
        return steps

    def _next_waypoint(
        self, here: np.ndarray, targets: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray | None:
        """The next layout [n,2] of a route on which antennas keep their order, if there is one."""
        geometry = self._geometry
        is_far = np.abs(targets - here).max() > _LONGEST_ROUTE * self._max_step
        if geometry.ports or not geometry.min_distance or is_far:
            return None
        if self._route is None:
            self._route = find_route(here, targets, geometry, self._max_step, rng)
        return self._route.pop(0) if self._route else None

    def _give_way(self, here: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> None:
        """Change `steps` [n,2] so that the antenna farthest behind pushes those that it touches."""
        lengths = np.linalg.norm(steps, axis=1)
        late = lengths.argmax()
        away = here - here[late]
        near = np.linalg.norm(away, axis=1) < _BLOCKING_RADIUS * self._geometry.min_distance
        push = steps[late] / lengths[late] + rng.normal(scale=_PUSH_NOISE, size=2)
        steps[near] = (push + away[near]) * self._max_step

    def _give_way_on_ports(
        self, here: np.ndarray, steps: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Change `steps` [n,2] so that the antennas near a late one's next position step back.

        On ports, a late antenna cannot slide round the others.
        """
        max_step = self._max_step
        lengths = np.linalg.norm(steps, axis=1)
        late = rng.choice(np.flatnonzero(lengths > ARRIVED))
        ahead = here[late] + steps[late] * min(max_step / lengths[late], 1)
        away = here - ahead
        distances = np.linalg.norm(away, axis=1, keepdims=True)
        near = distances[:, 0] < _CLEARING_RADIUS * (least_spacing(self._geometry) + max_step)
        near[late] = False
        headings = away / np.maximum(distances, ARRIVED)
        headings += rng.normal(scale=_HEADING_NOISE, size=away.shape)
        steps[near] = headings[near] * max_step
