"""Nonlinear semidefinite and second-order-cone programming.

The public names are listed here by hand. Each loads on first use, so importing the package is cheap.
"""

import typing as _typing
from importlib import import_module as _import_module

__version__ = "0.1.0"

_EXPORTS = {
    "applications.correlation": ["nearest_correlation"],
    "applications.output_feedback": ["output_feedback"],
    "interop.cvxpy_solver": ["CvxpySolver"],
    "interop.entry": ["diagnose", "multistart", "solve"],
    "interop.files": ["read", "write"],
    "model.conic": ["ConicProblem"],
    "model.constraints": ["NSD", "PSD", "SOC", "NonNeg", "Zero"],
    "model.derivative_check": ["check_derivatives"],
    "model.problem": ["Problem"],
    "model.result": ["Result", "Status"],
    "model.standard": ["StandardSDP"],
    "model.variables": ["Hermitian", "Symmetric"],
    "solver.dispatch": ["minimize"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

if _typing.TYPE_CHECKING:  # the same names, for editors and type checkers
    from . import explore as explore
    from .applications.correlation import nearest_correlation as nearest_correlation
    from .applications.output_feedback import output_feedback as output_feedback
    from .interop.cvxpy_solver import CvxpySolver as CvxpySolver
    from .interop.entry import diagnose as diagnose, multistart as multistart, solve as solve
    from .interop.files import read as read, write as write
    from .model.conic import ConicProblem as ConicProblem
    from .model.constraints import NSD as NSD, PSD as PSD, SOC as SOC, NonNeg as NonNeg, Zero as Zero
    from .model.derivative_check import check_derivatives as check_derivatives
    from .model.problem import Problem as Problem
    from .model.result import Result as Result, Status as Status
    from .model.standard import StandardSDP as StandardSDP
    from .model.variables import Hermitian as Hermitian, Symmetric as Symmetric
    from .solver.dispatch import minimize as minimize
else:
    # A star import must work without the optional CVXPY.
    __all__ = [name for name in [*_HOMES, "explore"] if name != "CvxpySolver"]

    def __dir__() -> list[str]:
        return [*_HOMES, "explore", "__version__"]

    def __getattr__(name: str) -> _typing.Any:
        if name == "explore":
            return _import_module(".explore", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_import_module(f".{_HOMES[name]}", __name__), name)
