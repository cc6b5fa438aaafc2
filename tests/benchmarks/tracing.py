"""Time the tracer beside CasADi used by hand, and write docs/benchmarks/tracing.md."""

import time

import casadi as ca
import numpy as np
import report

import nlsdp_nb as nl


def bounded_real_lemma(n, block):
    """The H∞ inequality of a random plant with n states, 3 controls and 4 measurements."""
    rng, w = np.random.default_rng(0), n // 2
    shapes = (n, n), (n, 3), (4, n), (n, w), (w, n), (w, 3), (4, w)
    A, B, C, B1, C1, D12, D21 = (rng.normal(size=shape) for shape in shapes)

    def matrix(K, P, gamma):
        F, G, H, D, level = (
            A + B @ K @ C,
            B1 + B @ K @ D21,
            C1 + D12 @ K @ C,
            D12 @ K @ D21,
            gamma * np.eye(w),
        )
        return block([[F.T @ P + P @ F, P @ G, H.T], [G.T @ P, -level, D.T], [H, D, -level]])

    return matrix


def feedback(n):
    matrix = bounded_real_lemma(n, np.block)
    start = {"K": np.zeros((3, 4)), "P": nl.Symmetric(np.eye(n)), "gamma": 1.0}
    return nl.Problem(lambda v: v["gamma"], start, [nl.NSD(lambda v: matrix(**v)), nl.PSD(lambda v: v["P"])])


def banded(n):
    return nl.Problem(
        lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2),
        np.zeros(n),
        nl.Zero(lambda x: x[:-2] * x[1:-1] + np.sin(x[2:])),
    )


def small_cones(count):
    cones = [nl.SOC(lambda x, k=k: (x[k] * x[k + 2] + 1, x[k : k + 2] - k)) for k in range(0, 2 * count, 2)]
    return nl.Problem(np.sum, np.ones(2 * count + 1), cones)


def traced(problem):
    oracle = problem.oracle()
    assert oracle.exact
    x, (_, y, z) = oracle.x0 + 0.1, oracle.values(oracle.x0)
    oracle.hessian(x, y, z)
    return len(x), [lambda: oracle.values(x), lambda: oracle.derivatives(x), lambda: oracle.hessian(x, y, z)]


def by_hand(n):
    """The same inequalities as MX expressions, evaluated by ordinary calls into SciPy matrices."""
    x = ca.MX.sym("x", 13 + n * (n + 1) // 2)
    P = ca.triu2symm(ca.MX(ca.Sparsity.upper(n), x[13:]))
    s = ca.veccat(-bounded_real_lemma(n, ca.blockcat)(ca.reshape(x[:12], 3, 4), P, x[12]), P)
    z = ca.MX.sym("z", s.numel())
    outputs = s, ca.jacobian(s, x), ca.hessian(ca.dot(z, s), x)[0]
    functions = [ca.Function("f", [x, z], [output]) for output in outputs]
    point = np.full(x.numel(), 0.1), np.ones(z.numel())
    return x.numel(), [lambda f=f: f(*point).sparse() for f in functions]


def milliseconds(call):
    started, count = time.process_time(), 0
    while time.process_time() - started < 0.3:
        call()
        count += 1
    return 1e3 * (time.process_time() - started) / count


def row(name, route, set_up):
    started = time.process_time()
    size, calls = set_up()
    return [name, f"{size:,}", route, time.process_time() - started, *map(milliseconds, calls)]


def main():
    traced(feedback(2))  # imports are not part of the set-up
    rows = []
    for n in (12, 30, 60):
        rows.append(row(f"H∞ output feedback, {n} states", "traced", lambda n=n: traced(feedback(n))))
        rows.append(row(f"H∞ output feedback, {n} states", "CasADi by hand", lambda n=n: by_hand(n)))
    rows.append(row("Banded, with nonlinear equalities", "traced", lambda: traced(banded(20_000))))
    rows.append(row("2,000 nonlinear second-order cones", "traced", lambda: traced(small_cones(2000))))
    header = ["Problem", "Variables", "Route", "Set-up (s)", "Values (ms)", "Jacobians (ms)", "Hessian (ms)"]
    report.write_page(
        "tracing",
        "# Tracing",
        "What derivatives cost, in CPU time on one core. Set-up runs from the NumPy functions to the first Hessian, and\n"
        "includes checking the trace. The other columns are one call each, as a method makes in every iteration. *CasADi by\n"
        "hand* is the same model written in CasADi's `MX` symbols and called in the ordinary way.",
        report.table(header, rows),
        f"{report.hardware('casadi')} Written by `python tests/benchmarks/tracing.py`.",
    )


if __name__ == "__main__":
    main()
