"""Movable-antenna wireless networks as Gymnasium environments."""

from ma_gym._channel import Channel
from ma_gym._scenario import Scenario
from ma_gym._solution import Solution

__all__ = ["Channel", "Scenario", "Solution"]
