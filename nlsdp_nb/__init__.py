"""Nonlinear semidefinite and second-order-cone programming.

The public names are listed here by hand. Each loads on first use, so importing the package is cheap.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

__version__ = "0.1.0"

_HOMES = {
    "minimize": "solver.dispatch",
    "solve": "interop.entry",
    "multistart": "interop.entry",
    "Problem": "model.problem",
    "PSD": "model.constraints",
    "NSD": "model.constraints",
    "SOC": "model.constraints",
    "NonNeg": "model.constraints",
    "Zero": "model.constraints",
    "Symmetric": "model.variables",
    "Hermitian": "model.variables",
    "check_derivatives": "model.derivative_check",
    "ConicProblem": "model.conic",
    "StandardSDP": "model.standard",
    "Result": "model.result",
    "Status": "model.result",
    "diagnose": "papers.diagnose",
    "output_feedback": "applications.output_feedback",
    "nearest_correlation": "applications.correlation",
    "read": "interop.files",
    "write": "interop.files",
    "CvxpySolver": "interop.cvxpy_solver",
}
__all__ = [*_HOMES, "explore"]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> _Any:
    if name == "explore":  # a subpackage that can be called
        return _import_module(".explore", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'nlsdp_nb' has no attribute {name!r}")
    return getattr(_import_module(f".{_HOMES[name]}", __name__), name)
