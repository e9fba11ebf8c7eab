"""Optimizers for the movable-antenna problem, and policies built on them."""

from baselines._bcd import ConvergenceWarning, solve_bcd
from baselines._bound import upper_bound
from baselines._planning import OraclePolicy, SearchPolicy
from baselines._search import solve_search
from baselines._simple import GradientPolicy, HoldPolicy, RandomPolicy

__all__ = [
    "ConvergenceWarning",
    "GradientPolicy",
    "HoldPolicy",
    "OraclePolicy",
    "RandomPolicy",
    "SearchPolicy",
    "solve_bcd",
    "solve_search",
    "upper_bound",
]
