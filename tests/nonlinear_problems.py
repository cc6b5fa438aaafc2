"""Small nonlinear problems with known optimal values.

Those named hs are from W. Hock and K. Schittkowski, Test Examples for Nonlinear Programming Codes (1981).
Each entry is (objective, start, constraints, bounds, value).
"""

import numpy as np
from scipy.optimize import minimize_scalar

from nlsdp_nb import PSD, SOC, NonNeg, Zero

inf, r2 = np.inf, np.sqrt(2)

# The indefinite correlations of the example in PENLAB (Fiala, Kočvara and Stingl).
PENLAB = np.array(
    [
        [1, -0.44, -0.2, 0.81, -0.46, -0.05],
        [-0.44, 1, 0.87, -0.38, 0.81, -0.58],
        [-0.2, 0.87, 1, -0.17, 0.65, -0.56],
        [0.81, -0.38, -0.17, 1, -0.37, -0.15],
        [-0.46, 0.81, 0.65, -0.37, 1, 0.08],
        [-0.05, -0.58, -0.56, -0.15, 0.08, 1],
    ]
)


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def each(kind, *functions):
    return [kind(function) for function in functions]


PROBLEMS = {
    "rosenbrock": (rosenbrock, [-1.2, 1], [], None, 0),
    "far minimum": (lambda x: (x[0] - 1e6) ** 2 / 1e6 + np.cosh(x[1]), [0, 1], [], None, 1),
    "start on a ridge": (lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [1, 0], [], None, 0),
    "start at a maximum": (lambda x: -x @ x, [0, 0], [NonNeg(lambda x: 1 - x @ x)], None, -1),
    "start at a saddle": (lambda x: x[0] ** 2 + x[1] ** 4 - x[1] ** 2, [0, 0], [], None, -0.25),
    "start at the minimum": (lambda x: np.sum(np.cosh(x) - 1), [0, 0], [], None, 0),
    "ohms and farads": (
        lambda x: x[0] / 1e3 + x[1] / 1e-9,
        [5e3, 5e-9],
        [Zero(lambda x: x[0] * x[1] - 1e-6)],
        (0, inf),
        2,
    ),
    "sphere from its centre": (lambda x: x[0] + x[1], [0, 0], [Zero(lambda x: x @ x - 2)], None, -2),
    "entropy from a corner": (
        lambda x: np.sum(x * np.log(x + 1e-300)),
        [1, 0, 0],
        [Zero(lambda x: np.sum(x) - 1)],
        (0, 1),
        -np.log(3),
    ),
    "undefined outside": (lambda x: x[0] - np.log(x[0]), [30], [], None, 1),
    "two inequalities as an equality": (
        lambda x: x[0] + x[1],
        [2, 0],
        each(NonNeg, lambda x: x @ x - 2, lambda x: 2 - x @ x),
        None,
        -2,
    ),
    "zero row in a matrix": (
        lambda x: np.exp(x[0]) + x[1] ** 2,
        [0, 3],
        [PSD(lambda x: np.diag([x[0] * x[1] - 1, 0]))],
        (0, 9),
        minimize_scalar(lambda t: np.exp(t) + t**-2, (0.5, 1, 2)).fun,
    ),
    "apex of a cone": (lambda x: np.exp(x[0]) + np.sin(x[1]) / 4, [3, 1, 1], [SOC(lambda x: x)], None, 1),
    "hs6": (lambda x: (1 - x[0]) ** 2, [-1.2, 1], [Zero(lambda x: 10 * (x[1] - x[0] ** 2))], None, 0),
    "hs7": (
        lambda x: np.log(1 + x[0] ** 2) - x[1],
        [2, 2],
        [Zero(lambda x: (1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4)],
        None,
        -np.sqrt(3),
    ),
    "hs10": (
        lambda x: x[0] - x[1],
        [-10, 10],
        [NonNeg(lambda x: -3 * x[0] ** 2 + 2 * x[0] * x[1] - x[1] ** 2 + 1)],
        None,
        -1,
    ),
    "hs15": (
        rosenbrock,
        [-2, 1],
        each(NonNeg, lambda x: x[0] * x[1] - 1, lambda x: x[0] + x[1] ** 2),
        ([0, -inf], [0.5, inf]),
        306.5,
    ),
    "hs19": (
        lambda x: (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
        [20.1, 5.84],
        each(
            NonNeg,
            lambda x: (x[0] - 5) ** 2 + (x[1] - 5) ** 2 - 100,
            lambda x: 82.81 - (x[1] - 5) ** 2 - (x[0] - 6) ** 2,
        ),
        ([13, 0], 100),
        -6961.81388,
    ),
    "hs26": (
        lambda x: (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 4,
        [-2.6, 2, 2],
        [Zero(lambda x: (1 + x[1] ** 2) * x[0] + x[2] ** 4 - 3)],
        None,
        0,
    ),
    "hs27": (
        lambda x: 0.01 * (x[0] - 1) ** 2 + (x[1] - x[0] ** 2) ** 2,
        [2, 2, 2],
        [Zero(lambda x: x[0] + x[2] ** 2 + 1)],
        None,
        0.04,
    ),
    "hs37": (
        lambda x: -x[0] * x[1] * x[2],
        [10, 10, 10],
        [NonNeg(lambda x: 72 - x[0] - 2 * x[1] - 2 * x[2])],
        (0, 42),
        -3456,
    ),
    "hs39": (
        lambda x: -x[0],
        [2, 2, 2, 2],
        each(Zero, lambda x: x[1] - x[0] ** 3 - x[2] ** 2, lambda x: x[0] ** 2 - x[1] - x[3] ** 2),
        None,
        -1,
    ),
    "hs40": (
        lambda x: -np.prod(x),
        [0.8] * 4,
        each(
            Zero,
            lambda x: x[0] ** 3 + x[1] ** 2 - 1,
            lambda x: x[0] ** 2 * x[3] - x[2],
            lambda x: x[3] ** 2 - x[1],
        ),
        None,
        -0.25,
    ),
    "hs56": (
        lambda x: -x[0] * x[1] * x[2],
        [1, 1, 1, *[np.arcsin(np.sqrt(1 / 4.2))] * 3, np.arcsin(np.sqrt(5 / 7.2))],
        each(
            Zero,
            lambda x: x[:3] - 4.2 * np.sin(x[3:6]) ** 2,
            lambda x: x[0] + 2 * x[1] + 2 * x[2] - 7.2 * np.sin(x[6]) ** 2,
        ),
        None,
        -3.456,
    ),
    "hs64": (
        lambda x: np.array([5, 20, 10]) @ x + np.array([5e4, 7.2e4, 1.44e5]) @ (1 / x),
        [1, 1, 1],
        [NonNeg(lambda x: 1 - np.array([4, 32, 120]) @ (1 / x))],
        (1e-5, inf),
        6299.842428,
    ),
    "hs71": (
        lambda x: x[0] * x[3] * np.sum(x[:3]) + x[2],
        [1, 5, 5, 1],
        [NonNeg(lambda x: np.prod(x) - 25), Zero(lambda x: x @ x - 40)],
        (1, 5),
        17.0140173,
    ),
    "hs74": (
        lambda x: 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 2e-6 / 3 * x[1] ** 3,
        [0, 0, 0, 0],
        [
            NonNeg(lambda x: np.array([x[3] - x[2] + 0.55, x[2] - x[3] + 0.55])),
            Zero(lambda x: 1000 * (np.sin(-x[2] - 0.25) + np.sin(-x[3] - 0.25)) + 894.8 - x[0]),
            Zero(lambda x: 1000 * (np.sin(x[2] - 0.25) + np.sin(x[2] - x[3] - 0.25)) + 894.8 - x[1]),
            Zero(lambda x: 1000 * (np.sin(x[3] - 0.25) + np.sin(x[3] - x[2] - 0.25)) + 1294.8),
        ],
        ([0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55]),
        5126.4981,
    ),
    "hs77": (
        lambda x: (x[0] - 1) ** 2 + (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 4 + (x[4] - 1) ** 6,
        [2] * 5,
        each(
            Zero,
            lambda x: x[0] ** 2 * x[3] + np.sin(x[3] - x[4]) - 2 * r2,
            lambda x: x[1] + x[2] ** 4 * x[3] ** 2 - 8 - r2,
        ),
        None,
        0.24150513,
    ),
    "hs78": (
        np.prod,
        [-2, 1.5, 2, -1, -1],
        each(
            Zero,
            lambda x: x @ x - 10,
            lambda x: x[1] * x[2] - 5 * x[3] * x[4],
            lambda x: x[0] ** 3 + x[1] ** 3 + 1,
        ),
        None,
        -2.91970041,
    ),
    "hs106": (
        lambda x: np.sum(x[:3]),
        [5000, 5000, 5000, 200, 350, 150, 225, 425],
        each(
            NonNeg,
            lambda x: (
                1 - np.array([0.0025 * (x[3] + x[5]), 0.0025 * (x[4] + x[6] - x[3]), 0.01 * (x[7] - x[4])])
            ),
            lambda x: x[0] * x[5] - 833.33252 * x[3] - 100 * x[0] + 83333.333,
            lambda x: x[1] * x[6] - 1250 * x[4] - x[1] * x[3] + 1250 * x[3],
            lambda x: x[2] * x[7] - 1250000 - x[2] * x[4] + 2500 * x[4],
        ),
        ([100, 1000, 1000, 10, 10, 10, 10, 10], [1e4] * 3 + [1e3] * 5),
        7049.24802,  # the book's 7049.33 has since been improved
    ),
}
