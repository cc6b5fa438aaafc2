"""The public problems, read and judged with NumPy and SciPy alone: nothing here imports the package.

SDPLIB and DIMACS share the form min cᵀx with Ax = b and x in K, whose dual is max bᵀy with c - Aᵀy in K. For an SDPA
file, x is its Y, y is minus its x, and the optimal value is minus the file's.
"""

import gzip
import io
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.io import loadmat


class Standard(NamedTuple):
    A: sparse.csr_array
    b: np.ndarray
    c: np.ndarray
    cones: list  # of ("l" | "q" | "s", size); an "s" takes size² entries
    sign: float  # the file's objective is sign · cᵀx at the optimum

    def split(self, x):
        ends = np.cumsum([size**2 if kind == "s" else size for kind, size in self.cones])
        return zip(self.cones, np.split(x, ends[:-1]), strict=True)

    def violation(self, x):
        """Minus the least eigenvalue of x, or zero if x is in K."""
        least = [
            np.linalg.eigvalsh(v.reshape(size, size))[0]
            if kind == "s"
            else (v[0] - np.linalg.norm(v[1:]) if kind == "q" else v.min())
            for (kind, size), v in self.split(x)
        ]
        return max(0.0, -min(least))

    def judge(self, x, y):
        """The file's objective and the six DIMACS errors. The slack is recomputed, so the third is zero."""
        A, b, c = self.A, self.b, self.c
        z, primal, dual = c - A.T @ y, c @ x, b @ y
        of_b, of_c, of_value = 1 + abs(b).max(), 1 + abs(c).max(), 1 + abs(primal) + abs(dual)
        infeasibility = [
            np.linalg.norm(A @ x - b) / of_b,
            self.violation(x) / of_b,
            0,
            self.violation(z) / of_c,
        ]
        errors = [*infeasibility, abs(primal - dual) / of_value, abs(x @ z) / of_value]
        value = primal if self.sign > 0 else -dual
        return {"value": value, "infeasibility": max(infeasibility), "error": max(errors)}

    def judge_ray(self, x=None, y=None):
        """How far a ray misses its conditions, for each unit by which it improves the objective."""
        if y is None:
            gain, miss = -self.c @ x, max(np.linalg.norm(self.A @ x), self.violation(x))
        else:
            gain, miss = self.b @ y, self.violation(-self.A.T @ y)
        return miss / gain if gain > 0 else np.inf


class Quadratic(NamedTuple):
    """min ½xᵀPx + qᵀx + r, where the first `equalities` rows of Gx + h are zero and the others nonnegative."""

    P: sparse.csr_array
    q: np.ndarray
    r: float
    G: sparse.csr_array
    h: np.ndarray
    equalities: int

    def judge(self, x, y):
        """The objective, and the residuals relative to the largest of their terms."""
        P, q, r, G, h, k = self
        s, value = G @ x + h, x @ P @ x / 2 + q @ x + r
        infeasibility = _largest(s[:k], np.minimum(s[k:], 0)) / (1 + _largest(G @ x, h))
        dual = _largest(P @ x + q - G.T @ y, np.minimum(y[k:], 0)) / (1 + _largest(P @ x, q, G.T @ y))
        gap = abs(y @ s) / (1 + max(abs(value), abs(value - r)))
        return {"value": value, "infeasibility": infeasibility, "error": max(infeasibility, dual, gap)}


def _largest(*vectors):
    return max(abs(vector).max(initial=0.0) for vector in vectors)


def _vector(array):
    return (array.toarray() if sparse.issparse(array) else array).astype(float).ravel()


def sdpa_matrices(entries, cones, count):
    """A row for each matrix of a table (matrix, block, i, j, value) that holds one triangle."""
    k, block, i, j = (entries[:, :4].astype(int) - [0, 1, 1, 1]).T
    width = np.array([size if kind == "s" else 0 for kind, size in cones])[block]
    starts = np.cumsum([0] + [size**2 if kind == "s" else size for kind, size in cones])
    columns = np.tile(starts[block], 2) + np.r_[i * width + j, j * width + i]
    values = np.tile(entries[:, 4] * np.where(i == j, 0.5, 1), 2)
    return sparse.csr_array((values, (np.tile(k, 2), columns)), shape=(count, starts[-1]))


def load_sdpa(path):
    lines = [line for line in re.sub("[{}(),]", " ", path.read_text()).splitlines() if line[:1] not in '"*']
    sizes = map(int, lines[2].split()[: int(lines[1].split()[0])])
    cones, b = [("s" if p > 0 else "l", abs(p)) for p in sizes], np.array(lines[3].split(), float)
    F = sdpa_matrices(np.loadtxt(lines[4:], ndmin=2), cones, len(b) + 1)
    return Standard(F[1:], b, -_vector(F[[0]]), cones, -1.0)


def load_sedumi(path):
    data = loadmat(io.BytesIO(gzip.decompress(path.read_bytes())), simplify_cells=True)
    cones = [(kind, int(size)) for kind in "lqs" for size in np.ravel(data["K"].get(kind, [])) if size]
    A, b, c = data.get("A", data.get("At")), _vector(data["b"]), _vector(data["c"])
    A = sparse.csc_array((A.data.astype(float), A.indices, A.indptr), shape=A.shape)
    problem = Standard(sparse.csr_array(A if A.shape[0] == len(b) else A.T), b, c, cones, 1.0)
    parts = problem.split(np.arange(len(c)))
    mirror = np.concatenate([v.reshape(p, p).T.ravel() if kind == "s" else v for (kind, p), v in parts])
    return problem._replace(A=(problem.A + problem.A[:, mirror]) / 2, c=(c + c[mirror]) / 2)


def load_quadratic(path):
    data = loadmat(path)
    P, A = (sparse.csr_array(data[name].astype(float)) for name in "PA")
    q, r, low, high = (_vector(data[name]) for name in "qrlu")
    equal = low == high
    above, below = (low > -1e19) & ~equal, (high < 1e19) & ~equal
    G, h = sparse.vstack([A[equal], A[above], -A[below]]), np.r_[-low[equal], -low[above], high[below]]
    return Quadratic(P, q, r[0], sparse.csr_array(G), h, int(equal.sum()))


def load(path):
    return {".dat-s": load_sdpa, ".gz": load_sedumi, ".mat": load_quadratic}[Path(path).suffix](Path(path))
