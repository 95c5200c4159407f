"""Clarabel, for programs with second-order and semidefinite cones."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from dyn_opf.arrays import IntArray, Sparse, select, stack
from dyn_opf.cones.convex import ConvexProgram, Duals, Solution
from dyn_opf.cones.duality import dual_bound, project, proves_infeasible
from dyn_opf.monitor import Monitor

#: A bound beyond this size would spoil the solver's scaling and is not passed on. Weak duality still uses it.
_FAR = 1e6
#: Squared currents have a lower bound of 0 but a huge upper one, so a residual of the wrong sign costs dearly.
#: Solving for a slightly smaller cost of theirs leaves every such residual on the cheap side.
_TILT = 1e-6
#: From this order on, a semidefinite block is padded.
_PADDED_ORDER = 10


def solve_conic(
    program: ConvexProgram,
    monitor: Monitor,
    tolerance: float = 1e-8,
    for_bound: bool = False,
    regularisation: float = 1e-8,
    threads: int = 1,
) -> Solution:
    """Solve to `tolerance`; `for_bound` trades the accuracy of the point for speed and a better certificate."""
    import clarabel

    rows, price = program.rows, program.price_scale
    lower, upper = program.needed_box()
    size = np.pad(program.sizes, (0, program.width - len(program.sizes)), constant_values=1.0)
    # Columns fixed at zero are left out altogether.
    used = np.flatnonzero((lower != 0) | (upper != 0))
    equal, fixed, moving = rows.lower == rows.upper, used[lower[used] == upper[used]], lower != upper
    above, below = np.flatnonzero(~equal & (rows.upper < np.inf)), np.flatnonzero(~equal & (rows.lower > -np.inf))
    capped, floored = np.flatnonzero(moving & (upper < _FAR)), np.flatnonzero(moving & (lower > -_FAR))
    # Clarabel's form is matrix @ x + slack = side, with the slacks in its cones.
    blocks = [
        (rows.matrix[equal], rows.upper[equal]),
        (select(fixed, program.width), upper[fixed]),
        (rows.matrix[above], rows.upper[above]),
        (-rows.matrix[below], -rows.lower[below]),
        (select(capped, program.width, 1 / size[capped]), (upper / size)[capped]),
        (select(floored, program.width, -1 / size[floored]), -(lower / size)[floored]),
        *((-block.matrix, block.constant) for block in program.cones),
    ]
    matrix = (stack((part for part, _ in blocks), program.width) @ select(used, program.width, size[used]).T).tocsc()
    matrix.eliminate_zeros()
    if any(block.kind == "psd" and block.size >= _PADDED_ORDER for block in program.cones):
        matrix = _padded(matrix, program, used)
    cost = program.cost * size / price
    if for_bound:
        cost[program.slack_bounds[lower[program.slack_bounds] == 0]] -= _TILT
    sizes = [len(side) for _, side in blocks]
    cones = [clarabel.ZeroConeT(sum(sizes[:2])), clarabel.NonnegativeConeT(sum(sizes[2:6]))]
    for block in program.cones:
        cones += [(clarabel.SecondOrderConeT if block.kind == "soc" else clarabel.PSDTriangleConeT)(block.size)] * len(block)
    solver = clarabel.DefaultSolver(
        sparse.diags_array(2 * (program.quadratic * size**2)[used] / price, format="csc"),
        cost[used],
        matrix,
        np.concatenate([side for _, side in blocks]),
        cones,
        _settings(clarabel.DefaultSettings(), tolerance, regularisation, not for_bound, threads),
    )
    solver.set_termination_callback(_stopper(monitor))
    answer = solver.solve()
    import os; os.environ["IT"]=str(answer.status)+str(answer.iterations)+" L%.1e"%solver.get_info().linsolver.nnzL

    parts = np.split(np.array(answer.z) * price, np.cumsum(sizes)[:-1])
    multipliers = np.zeros(len(rows))
    multipliers[equal] = -parts[0]
    multipliers[above] -= parts[2]
    multipliers[below] += parts[3]
    raw, status, x = Duals(multipliers, tuple(parts[6:])), str(answer.status), np.zeros(program.width)
    x[used] = answer.x * size[used]
    if status != "Solved" and proves_infeasible(program, raw):
        return Solution(math.inf)
    duals = project(program, raw)
    usable = "Infeasible" not in status and bool(np.isfinite(x).all())
    return Solution(dual_bound(program, duals), x if usable else None, duals, status in ("Solved", "AlmostSolved"))


def _padded(matrix: Sparse, program: ConvexProgram, used: IntArray) -> Sparse:
    """The same matrix, with explicit zeros that make each large block dense in the columns that it uses.

    The fill-reducing order then eliminates the block before its columns, which takes about a third off the time.
    """
    patterns = [sparse.csr_array((matrix.shape[0] - sum(len(block.constant) for block in program.cones), program.width))]
    for block in program.cones:
        large = block.kind == "psd" and block.size >= _PADDED_ORDER
        patterns.append(block.touched()[np.arange(len(block.constant)) // block.length] if large else block.matrix)
    zeros, entries = stack(patterns, program.width)[:, used].tocoo(), matrix.tocoo()
    positions = np.concatenate([entries.row, zeros.row]), np.concatenate([entries.col, zeros.col])
    return sparse.csc_array((np.pad(entries.data, (0, zeros.nnz)), positions), shape=matrix.shape)


def _settings(settings: Any, tolerance: float, regularisation: float, refine: bool, threads: int) -> Any:
    settings.verbose = False
    settings.max_threads = int(__import__("os").environ.get("MT",1))
    settings.iterative_refinement_enable = refine
    settings.presolve_enable = settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.static_regularization_constant = regularisation
    return settings


def _stopper(monitor: Monitor) -> Callable[[Any], bool]:
    """Stops before an iteration that would overrun the deadline."""
    last = monitor.elapsed

    def stop(_: Any) -> bool:
        nonlocal last
        step, last = monitor.elapsed - last, monitor.elapsed
        return monitor.stopped or monitor.remaining < step

    return stop
