"""A problem that is no grid: the point of a polygon that lies furthest from the origin."""

import numpy as np

import dyn_opf

# The variables are x, y and the distance z. Filling the cone in would let z run to its bound.
directions = np.radians([10, 80, 150, 220, 300])
program = dyn_opf.ConeProgram(
    cost=np.array([0, 0, -1]),
    surfaces=[(0, 1, 2)],
    matrix=np.column_stack([np.cos(directions), np.sin(directions), np.zeros(5)]),
    row_upper=[1.0, 1.2, 0.9, 1.1, 1.3],
    lower=-10,
    upper=10,
)
for options in ({"method": "socp"}, {"depth": 1}, {"depth": 4}, {"depth": None}):
    result = dyn_opf.solve_program(program, gap=1e-5, **options)
    print(f"{options}: {result.status}, z = {result.x[2]:.4f}, conic error {result.relative_error[0]:.2%}")
