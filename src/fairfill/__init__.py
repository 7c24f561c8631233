"""Fair allocation of a block's fills over accounts. What is named here is the whole Python API."""

from fairfill.api import allocate
from fairfill.engine.allocation import AllocatedAccount, Allocation, Line
from fairfill.engine.problem import Account, ChargeRule, Fill, InvalidProblem, Problem

__all__ = [
    "Account",
    "AllocatedAccount",
    "Allocation",
    "ChargeRule",
    "Fill",
    "InvalidProblem",
    "Line",
    "Problem",
    "allocate",
]
