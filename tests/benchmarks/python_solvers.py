"""One timed solve by a solver that is called from Python: python_solvers.py SOLVER SET SOURCE.

Each solver takes a file and returns a status, the x and y of `conic_data`, and its count of iterations. It first
solves a tiny problem off the clock, to load its modules and compiled kernels.
"""

import resource
import sys
from pathlib import Path

import numpy as np
from banded import Banded
from conic_data import Quadratic, load
from scipy import sparse

TINY = "2\n2\n2 -1\n1 1\n0 1 1 2 -1\n0 2 1 1 2\n1 1 1 1 1\n1 2 1 1 1\n2 1 2 2 1\n"


def flat(arrays):
    return np.concatenate([np.ravel(array) for array in arrays])


def nlsdp(group, source):
    import nlsdp_nb as nl

    if group == "banded":
        case = Banded(int(source))
        cones = [nl.SOC(lambda x, window=window: case.cone(x[window])) for window in case.windows]
        problem = nl.Problem(case.objective, np.zeros(int(source)), cones)
    elif group == "maros-meszaros":
        P, q, r, G, h, k = load(source)
        problem = nl.ConicProblem(q, G, h, [("zero", k), ("nonneg", len(h) - k)], quadratic=P, constant=r)
    else:
        problem = nl.read(source)
    res = nl.solve(problem)
    x, duals, certified = res.x, res.duals, res.certificate is not None
    if certified:
        x, duals = (x, res.certificate) if res.status == "infeasible" else (res.certificate, duals)
    x, y = (flat(duals), -x) if group == "sdplib" else (x, duals[0] if group == "dimacs" else flat(duals))
    return res.status.value, x, y, res.nit


def _triangles(problem):
    """The matrix from whole blocks to Clarabel's scaled triangles."""
    entries, mirrors = [], []
    for (kind, size), index in problem.split(np.arange(len(problem.c))):
        i, j = np.tril_indices(size) if kind == "s" else (0, 0)
        entries.append(index[i * size + j] if kind == "s" else index)
        mirrors.append(index[j * size + i] if kind == "s" else index)
    entries, mirrors = flat(entries), flat(mirrors)
    places = np.tile(np.arange(len(entries)), 2), np.r_[entries, mirrors]
    return sparse.csr_array((np.tile(np.where(entries == mirrors, 0.5, 0.5**0.5), 2), places))


def clarabel(group, source):
    """Cone problems go in as their dual, which has fewer variables and lets Clarabel split sparse blocks."""
    import clarabel

    problem, settings = load(source), clarabel.DefaultSettings()
    settings.verbose = False
    if isinstance(problem, Quadratic):
        P, q, _, G, h, k = problem
        P, A, cones = sparse.triu(P), -G, [clarabel.ZeroConeT(k), clarabel.NonnegativeConeT(len(h) - k)]
    else:
        kinds = {
            "l": clarabel.NonnegativeConeT,
            "q": clarabel.SecondOrderConeT,
            "s": clarabel.PSDTriangleConeT,
        }
        T, cones = _triangles(problem), [kinds[kind](size) for kind, size in problem.cones]
        P, q, A, h = (len(problem.b),) * 2, -problem.b, T @ problem.A.T, T @ problem.c
    found = clarabel.DefaultSolver(sparse.csc_matrix(P), q, sparse.csc_matrix(A), h, cones, settings).solve()
    x, z = np.array(found.x), np.array(found.z)
    return str(found.status), *((x, z) if isinstance(problem, Quadratic) else (T.T @ z, x)), found.iterations


def qics(group, source):
    import qics

    A, b, c, cones, _ = load(source)
    kinds = {
        "l": qics.cones.NonNegOrthant,
        "q": lambda size: qics.cones.SecondOrder(size - 1),
        "s": qics.cones.PosSemidefinite,
    }
    cones = [kinds[kind](size) for kind, size in cones]
    found = qics.Solver(
        qics.Model(c[:, None], sparse.csr_matrix(A), b[:, None], cones=cones), verbose=0
    ).solve()
    return found["sol_status"], found["x_opt"].ravel(), -found["y_opt"].ravel(), found["num_iter"]


def main(name, group, source):
    solver = {"nlsdp": nlsdp, "clarabel": clarabel, "qics": qics}[name]
    Path("tiny.dat-s").write_text(TINY)
    solver(*(("banded", 30) if group == "banded" else ("sdplib", "tiny.dat-s")))
    baseline = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print("START", flush=True)
    status, x, y, iterations = solver(group, source)
    print("STOP", flush=True)
    np.savez("answer.npz", status=status, x=x, y=y, iterations=iterations, baseline=baseline)


if __name__ == "__main__":
    main(*sys.argv[1:])
