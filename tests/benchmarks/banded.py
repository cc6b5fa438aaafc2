"""A banded, nonconvex second-order-cone problem of any size, in plain NumPy.

min Σ (xᵢ - aᵢ)² + Σ (xᵢ₊₁ - xᵢ²)² / 10, with ‖w + sin(w) / 10‖ ≤ 2 - w₀² / 10 on overlapping windows w of x.
"""

import numpy as np

WIDTH, STRIDE = 12, 10


class Banded:
    def __init__(self, size):
        self.target = np.random.default_rng(0).uniform(-1.5, 1.5, size)
        self.windows = [slice(k, k + WIDTH) for k in range(0, size - WIDTH + 1, STRIDE)]

    def objective(self, x):
        return np.sum((x - self.target) ** 2) + np.sum((x[1:] - x[:-1] ** 2) ** 2) / 10

    @staticmethod
    def cone(w):
        return 2 - w[0] ** 2 / 10, w + np.sin(w) / 10

    def judge(self, x, y):
        """The KKT residuals, from derivatives worked out by hand."""
        link, gradient = (x[1:] - x[:-1] ** 2) / 5, 2 * (x - self.target)
        gradient[1:] += link
        gradient[:-1] -= 2 * x[:-1] * link
        scale, value, infeasibility, dual, gap = 1 + abs(gradient).max(), self.objective(x), 0.0, 0.0, 0.0
        for window, z in zip(self.windows, y.reshape(-1, WIDTH + 1), strict=True):
            t, u = self.cone(x[window])
            gradient[window] -= z[1:] * (1 + np.cos(x[window]) / 10)
            gradient[window.start] += z[0] * x[window.start] / 5
            infeasibility, dual = (
                max(infeasibility, np.linalg.norm(u) - t),
                max(dual, np.linalg.norm(z[1:]) - z[0]),
            )
            gap += abs(t * z[0] + u @ z[1:])
        error = max(infeasibility, dual / scale, abs(gradient).max() / scale, gap / (1 + value))
        return {"value": value, "infeasibility": infeasibility, "error": error}
