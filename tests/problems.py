"""Seeded problems for the papers' methods.

A convex generator returns (problem, Clarabel's optimal value). Each has strictly feasible primal and dual points by
construction, and none starts at one. A nonconvex generator returns a `Nonconvex`, which checks a result by itself.
"""

from functools import cache
from typing import NamedTuple

import cvxpy as cp
import numpy as np

import nlsdp_nb as nl


def symmetric(rng, *shape):
    M = rng.normal(size=(*shape, shape[-1]))
    return (M + M.mT) / 2


def definite(rng, order):
    M = rng.normal(size=(order, order))
    return M @ M.T / order + 0.2 * np.eye(order)


def in_second_order_cone(rng, size):
    tail = rng.normal(size=size - 1)
    return np.append(np.linalg.norm(tail) + rng.uniform(0.2, 1), tail)


def clarabel_value(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(solver=cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return problem.value


def _conic(rng, n, blocks, quadratic):
    """A ConicProblem built around a primal and a dual interior point, and its value."""
    inside = {
        "zero": np.zeros,
        "nonneg": lambda size: rng.uniform(0.2, 2, size),
        "soc": lambda size: in_second_order_cone(rng, size),
        "psd": lambda size: definite(rng, size).ravel(),
    }
    x, point, c, rows, offsets, constraints = cp.Variable(n), rng.normal(size=n), np.zeros(n), [], [], []
    for kind, size in blocks:
        G = symmetric(rng, n, size).reshape(n, -1).T if kind == "psd" else rng.normal(size=(size, n))
        h = inside[kind](size) - G @ point
        c += G.T @ (rng.normal(size=size) if kind == "zero" else inside[kind](size))
        rows.append(G)
        offsets.append(h)
        s = G @ x + h
        if kind == "psd":
            constraints.append(cp.reshape(s, (size, size), order="C") >> 0)
        else:
            constraints.append(cp.SOC(s[0], s[1:]) if kind == "soc" else s == 0 if kind == "zero" else s >= 0)
    root = rng.normal(size=(2, n)) * quadratic
    problem = nl.ConicProblem(c, np.vstack(rows), np.concatenate(offsets), blocks, quadratic=root.T @ root)
    return problem, clarabel_value(c @ x + cp.sum_squares(root @ x) / 2, constraints)


@cache
def convex_sdp(seed):
    """A linear objective, two matrix inequalities, three scalar ones, and up to two equalities."""
    rng = np.random.default_rng([1, seed])
    blocks = [("psd", 3 + seed % 3), ("nonneg", 3), ("psd", 3)] + [("zero", seed % 3)] * (seed % 3 > 0)
    return _conic(rng, 5 + seed % 4, blocks, quadratic=False)


@cache
def convex_socp(seed):
    """Three second-order cones, two scalar inequalities and up to two equalities. Odd seeds have a quadratic objective."""
    rng = np.random.default_rng([2, seed])
    blocks = [("soc", 3 + seed % 3), ("nonneg", 2), ("soc", 2), ("soc", 4)]
    return _conic(rng, 5 + seed % 4, blocks + [("zero", seed % 3)] * (seed % 3 > 0), quadratic=seed % 2)


@cache
def standard_sdp(seed, terms=0):
    """A StandardSDP of order 4 to 6, with `terms` pairs (H, W) in its objective."""
    rng, order, m = np.random.default_rng([3, seed]), 4 + seed % 3, 3 + seed % 4
    A, pairs = symmetric(rng, m, order), [(definite(rng, order), definite(rng, order)) for _ in range(terms)]
    b, C = (
        np.tensordot(A, definite(rng, order)),
        definite(rng, order) + np.tensordot(rng.normal(size=m), A, 1),
    )
    X = cp.Variable((order, order), PSD=True)
    squares = sum(cp.sum_squares(np.linalg.cholesky(H).T @ X @ np.linalg.cholesky(W)) for H, W in pairs)
    value = clarabel_value(cp.trace(C @ X) + squares / 2, [A.reshape(m, -1) @ cp.vec(X, order="C") == b])
    return nl.StandardSDP(C, list(A), b, pairs), value


def convex_qsdp(seed):
    return standard_sdp(seed, 1 + seed % 2)


def _least_eigenvalue(kind, a):
    if kind is nl.PSD:
        return np.linalg.eigvalsh(a)[0]
    return a[0] - np.linalg.norm(a[1:]) if kind is nl.SOC else np.min(a)


class Nonconvex(NamedTuple):
    """Plain functions of a vector. `constraints` holds pairs such as (nl.PSD, function)."""

    fun: object
    x0: np.ndarray
    constraints: list

    @property
    def problem(self):
        return nl.Problem(self.fun, self.x0, [kind(function) for kind, function in self.constraints])

    def kkt_error(self, result):
        """The worst KKT residual of a result, by central differences and with none of the package's code."""
        x, pairs = result.x, list(zip(self.constraints, result.duals, strict=True))

        def lagrangian(x):
            return self.fun(x) - sum(np.sum(dual * function(x)) for (_, function), dual in pairs)

        errors = [abs(lagrangian(x + h) - lagrangian(x - h)) / 2e-5 for h in 1e-5 * np.eye(len(x))]
        for (kind, function), dual in pairs:
            value = function(x)
            if kind is nl.Zero:
                errors.append(np.max(np.abs(value)))
            else:
                errors += [
                    -_least_eigenvalue(kind, value),
                    -_least_eigenvalue(kind, dual),
                    abs(np.sum(dual * value)),
                ]
        return np.max(errors) / (1 + abs(self.fun(x)))


def _nonconvex(rng, n, cone_constraint):
    """An indefinite objective and a curved equality, in a ball. The origin is strictly feasible; the start is not."""
    Q, C, (c, a) = symmetric(rng, n), 0.1 * symmetric(rng, n), rng.normal(size=(2, n))
    constraints = [cone_constraint, (nl.Zero, lambda x: a @ x + x @ C @ x), (nl.NonNeg, lambda x: 4 - x @ x)]
    return Nonconvex(lambda x: x @ Q @ x / 2 + c @ x + np.sin(x[0]), rng.normal(size=n), constraints)


def nonconvex_sdp(seed):
    """With a bilinear matrix inequality."""
    rng, n = np.random.default_rng([4, seed]), 4 + seed % 3
    A, B = symmetric(rng, n, 3), symmetric(rng, 3)
    return _nonconvex(
        rng, n, (nl.PSD, lambda x: np.eye(3) + sum(x[i] * A[i] for i in range(n)) + x[0] * x[1] * B)
    )


def nonconvex_socp(seed):
    """With a bilinear function in a second-order cone."""
    rng, n = np.random.default_rng([5, seed]), 4 + seed % 3
    A, b = rng.normal(size=(3, n)), rng.normal(size=3)
    return _nonconvex(rng, n, (nl.SOC, lambda x: np.array([1.0, 0, 0]) + A @ x + x[0] * x[1] * b))
