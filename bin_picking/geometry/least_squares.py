"""Small least-squares problems in compiled code, where calling LAPACK would be most of the work."""

from bin_picking.geometry.compiled import helper
from bin_picking.geometry.poses import Array


@helper
def solve_in_place(system: Array, damping: float) -> None:
    """Gauss-Jordan on normal equations (N, N + 1). It leaves the solution in the last column."""
    size = len(system)
    for a in range(size):
        system[a, a] += damping
    for a in range(size):
        scale = 1 / system[a, a]
        for b in range(size + 1):
            system[a, b] *= scale
        for other in range(size):
            factor = system[other, a] if other != a else 0.0
            for b in range(size + 1):
                system[other, b] -= factor * system[a, b]
