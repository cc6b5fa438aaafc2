"""nearest_correlation beside CVXPY with SCS and Clarabel. Writes docs/benchmarks/correlation.md."""

import time
import warnings

import cvxpy as cp
import numpy as np
import report

import nlsdp_nb as nl

TOL, PEER_LIMIT = 1e-8, 25.0


def symmetric(rng, n, low, high):
    upper = np.triu(rng.uniform(low, high, (n, n)), 1)
    return upper + upper.T + np.eye(n)


def noisy_correlations(rng, n):
    """The sample correlations of a five-factor model, with noise that makes them indefinite."""
    samples = rng.normal(size=(n, 5)) @ rng.normal(size=(5, 2 * n)) + rng.normal(size=(n, 2 * n))
    return np.corrcoef(samples) + symmetric(rng, n, -0.2, 0.2) - np.eye(n)


def ours(method):
    def run(G, **options):
        result = nl.nearest_correlation(G, method=method, tol=TOL, **options)
        return result.X, result.status, result.nit

    return run


def peer(solver, **settings):
    def run(G, weights=None, max_cond=None):
        X, t, identity = cp.Variable(G.shape, symmetric=True), cp.Variable(), np.eye(len(G))
        spectrum = [X >> 0] if max_cond is None else [X >> t * identity, X << max_cond * t * identity]
        distance = cp.sum_squares(X - G if weights is None else cp.multiply(weights, X - G))
        problem = cp.Problem(cp.Minimize(distance), [cp.diag(X) == 1, *spectrum])
        with warnings.catch_warnings(action="ignore"):  # the table shows the status
            problem.solve(solver=solver, **settings)
        return X.value, problem.status, problem.solver_stats.num_iters

    return run


SOLVERS = {
    "nlsdp_nb, default": ours("auto"),
    "nlsdp_nb, general solver": ours("interior-point"),
    "CVXPY + SCS": peer("SCS", eps_abs=TOL, eps_rel=TOL, time_limit_secs=PEER_LIMIT),
    "CVXPY + Clarabel": peer("CLARABEL", time_limit=PEER_LIMIT),
}


def measure(name, G, **options):
    started, cpu_started = time.perf_counter(), time.process_time()
    X, status, iterations = SOLVERS[name](G, **options)
    seconds = time.perf_counter() - started, time.process_time() - cpu_started
    least, largest = np.linalg.eigvalsh(X)[[0, -1]]
    violation = max(0.0, abs(X.diagonal() - 1).max(), largest / options.get("max_cond", np.inf) - least)
    objective = ((options.get("weights", 1) * (X - G)) ** 2).sum()
    return name, status, iterations, *seconds, f"{objective:.10g}", f"{violation:.0e}"


def main():
    rng = np.random.default_rng(0)
    default, general, scs, clarabel = SOLVERS
    for solver in SOLVERS.values():  # keep imports out of the times
        solver(noisy_correlations(rng, 4))
    weighted = {"weights": symmetric(rng, 50, 0.1, 10), "max_cond": 100}
    cases = [
        ("n = 500, plain", noisy_correlations(rng, 500), {}, [default, scs]),
        (
            "n = 50, weights, `max_cond=100`",
            noisy_correlations(rng, 50),
            weighted,
            [default, general, clarabel],
        ),
    ]
    rows = [(case, *measure(name, G, **options)) for case, G, options, names in cases for name in names]
    header = ["Problem", "Solver", "Status", "Iterations", "Wall (s)", "CPU (s)", "Objective", "Violation"]
    page = report.write_page(
        "correlation",
        "# Nearest correlation matrix",
        "G is the sample correlation matrix of a five-factor model, plus noise uniform in ±0.2. "
        "Weights are uniform from 0.1 to 10. "
        f"Every solver has the tolerance {TOL:g}, and a peer stops after {PEER_LIMIT:g} s of its own time. Times are of one run "
        "and include building the problem. The objective and the violation (of the diagonal, or of the bounds on "
        "the eigenvalues) are recomputed from the returned matrix.",
        report.table(header, rows),
        f"Command: `python tests/benchmarks/correlation.py`. {report.hardware('cvxpy', 'scs', 'clarabel')}",
    )
    print(page.read_text("utf-8"))


if __name__ == "__main__":
    main()
