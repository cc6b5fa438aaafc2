"""A small problem in each file format, with an optimum that can be worked out on paper."""

import io

import numpy as np
from scipy.io import savemat

import nlsdp_nb as nl

# min 1.5 (x₁ + x₂) with [[x₁, 1], [1, x₂]] ⪰ 0 and x₁ ≥ 2.
SDPA = "2\n2\n2 -1\n1.5 1.5\n0 1 1 2 -1\n0 2 1 1 2\n1 1 1 1 1\n1 2 1 1 1\n2 1 2 2 1\n"
DENSE = """2\n2\n(2, -1)\n{1.5, 1.5}
{ { {0, -1},
    {-1, 0} } {2} }
{ { {1, 0}, {0, 0} } {1} }
{ { {0, 0}, {0, 1} } {0} }
"""

# min f + l + t + (u + 2v) + tr X with f = -1, l = 2, t ≥ ‖(3, 4)‖, 2uv ≥ 2² and X₂₁ = 1.
SEDUMI = {
    "A": np.eye(12)[[0, 1, 3, 4, 7, 9]],
    "b": np.array([-1.0, 2, 3, 4, 2, 1]),
    "c": np.array([1.0, 1, 1, 0, 0, 1, 2, 0, 1, 0, 0, 1]),
    "K": {"f": 1, "l": 1, "q": 3, "r": 3, "s": 2},
}

# max 10 + n - (u + 2v) - tr X - t with n ≤ -2, 2uv ≥ 2², 2X₂₁ = 2, [[t, 3], [3, t]] ⪰ 0 and t ≥ |1|.
CBF = """# every section
VER\n3\n
OBJSENSE\nMAX\n
PSDVAR\n1\n2\n
VAR\n5 3\nL- 1\nQR 3\nF 1\n
PSDCON\n1\n2\n
CON\n6 4\nL- 1\nF 1\nL= 2\nQ 2\n
OBJFCOORD\n2\n0 0 0 -1\n0 1 1 -1\n
OBJACOORD\n4\n0 1\n1 -1\n2 -2\n4 -1\n
OBJBCOORD\n10\n
FCOORD\n1\n3 0 1 0 1\n
ACOORD\n4\n0 0 1\n1 0 7\n2 3 1\n4 4 1\n
BCOORD\n4\n0 2\n2 -2\n3 -2\n5 1\n
HCOORD\n2\n0 4 0 0 1\n0 4 1 1 1\n
DCOORD\n1\n0 1 0 3
"""


def mat_bytes(variables, **options):
    stream = io.BytesIO()
    savemat(stream, variables, **options)
    return b"MATLAB 5.0 MAT-file".ljust(116) + stream.getvalue()[116:]  # without the date


def read_content(folder, content, name="problem"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return nl.read(path)


def assert_same(one, other):
    """The same variables, objective and cones, to the last bit. Blocks of different kinds may change places."""
    a, b = one.oracle(), other.oracle()
    cones = [[block for block in oracle.layout.blocks if block.kind in ("soc", "psd")] for oracle in (a, b)]
    assert cones[0] == cones[1] and (a.sense, a.conic.r) == (b.sense, b.conic.r)
    for name in "qbh":
        assert np.array_equal(getattr(a.conic, name), getattr(b.conic, name)), name
    assert (a.conic.A != b.conic.A).nnz == 0 and (a.conic.G != b.conic.G).nnz == 0
