"""Random convex problems whose answer is planted, and checks that use nothing of the package."""

from typing import NamedTuple

import numpy as np

import nlsdp_nb as nl


class Case(NamedTuple):
    """min ½xᵀPx + cᵀx with G x + h in the blocks."""

    c: np.ndarray
    G: np.ndarray
    h: np.ndarray
    blocks: list
    P: np.ndarray

    def problem(self):
        return nl.ConicProblem(self.c, self.G, self.h, self.blocks, quadratic=self.P)

    def value(self, x):
        return x @ self.P @ x / 2 + self.c @ x

    def rows(self, k):
        ends = np.cumsum([0] + [size**2 if kind == "psd" else size for kind, size in self.blocks])
        return slice(ends[k], ends[k + 1])

    def outside(self, a, dual=False):
        """How far `a` is from the cone, or from its dual."""
        worst = 0.0
        for k, (kind, size) in enumerate(self.blocks):
            part = a[self.rows(k)]
            if kind == "psd":
                worst = max(worst, -np.linalg.eigvalsh(part.reshape(size, size))[0])
            elif kind == "soc":
                worst = max(worst, np.linalg.norm(part[1:]) - part[0])
            elif kind == "nonneg" or not dual:
                worst = max(worst, (-part if kind == "nonneg" else abs(part)).max())
        return worst


def flat(arrays):
    return np.concatenate([np.ravel(array) for array in arrays])


def _complementary(kind, size, rng):
    a, in_s = rng.uniform(0.5, 2, size), rng.random(size) < 0.5
    if kind == "zero":
        return np.zeros(size), rng.normal(size=size)
    if kind == "nonneg":
        return a * in_s, a * ~in_s
    if kind == "soc":
        u = rng.normal(size=size - 1)
        frame = np.array([np.r_[1, sign * u / np.linalg.norm(u)] for sign in (1, -1)])
        return (a * in_s)[:2] @ frame, (a * ~in_s)[:2] @ frame
    Q = np.linalg.qr(rng.normal(size=(size, size)))[0]
    return ((Q * a * in_s) @ Q.T).ravel(), ((Q * a * ~in_s) @ Q.T).ravel()


def _rows(kind, size, n, rng, plain):
    if not plain:
        G = rng.normal(size=(size**2 if kind == "psd" else size, n))
        if kind != "psd":
            return G
        return (G.reshape(size, size, n) + G.reshape(size, size, n).swapaxes(0, 1)).reshape(-1, n)
    index = np.arange(size)
    if kind == "psd":
        low, high = np.minimum.outer(index, index), np.maximum.outer(index, index)
        index = (high * (high + 1) // 2 + low).ravel()
    return np.eye(n)[[plain.pop() for _ in range(index.max() + 1)]][index] * rng.uniform(0.5, 2)


def planted(seed, standard=False, quadratic=False):
    """A case with its solution x, s and z. In a `standard` one the cones hold the variables themselves."""
    rng = np.random.default_rng(seed)
    blocks = [
        (str(rng.choice(["nonneg", "soc", "psd"])), int(rng.integers(2, 8)))
        for _ in range(rng.integers(1, 5))
    ]
    entries = sum(size * (size + 1) // 2 if kind == "psd" else size for kind, size in blocks)
    n = entries + int(rng.integers(3)) if standard else int(rng.integers(1, entries + 1))
    unused = list(rng.permutation(n)) if standard else None
    parts = [_rows(*block, n, rng, unused) for block in blocks]
    for kind in ("zero", "nonneg"):
        if size := int(rng.integers(n // 3 + 1)):
            blocks.append((kind, size))
            parts.append(rng.normal(size=(size, n)))
    s, z = map(flat, zip(*(_complementary(*block, rng) for block in blocks), strict=True))
    G, x, B = (
        np.vstack(parts),
        rng.normal(size=n),
        rng.normal(size=(2, n)) * quadratic * (rng.random(n) < 0.4),
    )
    return Case(G.T @ z - B.T @ B @ x, G, s - G @ x, blocks, B.T @ B), x, s, z


def infeasible(seed, margin=1.0, **kind):
    """One more inequality cuts off every feasible point."""
    case, _, _, z = planted(seed, **kind)
    G, h = np.vstack([case.G, -z @ case.G]), np.r_[case.h, -z @ case.h - margin]
    return case._replace(G=G, h=h, blocks=[*case.blocks, ("nonneg", 1)])


def unbounded(seed, **kind):
    """One more variable moves into the cone and lowers the objective."""
    case, _, s, _ = planted(seed, **kind)
    return case._replace(c=np.r_[case.c, -1], G=np.c_[case.G, s], P=np.pad(case.P, (0, 1)))


def rescaled(case, k, factor):
    """The case with block k, or the objective if k is -1, in other units."""
    if k < 0:
        return case._replace(c=factor * case.c, P=factor * case.P)
    weights = np.ones(len(case.h))
    weights[case.rows(k)] = factor
    return case._replace(G=weights[:, None] * case.G, h=weights * case.h)
