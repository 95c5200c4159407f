"""Convex relaxations of the AC model: the branch-flow SOCP, and semidefinite blocks on top of it.

The matrix of the products V_i·conj(V_j) over any set of buses is positive semidefinite. Along a branch the product
is linear in the branch-flow variables; any other pair of buses gets two columns of its own.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from dyn_opf.arrays import FloatArray, IntArray, Sparse, interleave, scale, select, stack
from dyn_opf.cones.convex import ConeBlock, Rows
from dyn_opf.cones.surfaces import Triples, without_squares
from dyn_opf.grid.network import Point
from dyn_opf.models.branch_flow import BranchFlow
from dyn_opf.models.cliques import find_cliques
from dyn_opf.models.injections import BusCurrents
from dyn_opf.models.ranges import RangeCuts, RangedProgram

#: In p.u. of voltage: the unit of a new pair's columns, the difference assumed across such a pair, and the smallest
#: difference that is scaled up to one.
_PAIR_UNIT, _FAR_APART, _NEAREST = 0.3, 0.1, 1e-3


class AcRelaxation:
    """`socp` is the cone relaxation. `guide` is a point near the optimum; it only sets the scale of the cones."""

    def __init__(self, flows: BranchFlow, guide: Point | None) -> None:
        self.flows = flows
        network = self.network = flows.network
        buses, branches = network.buses, network.branches
        self.currents, self.cuts = BusCurrents(flows), RangeCuts(flows)
        self._flow_size = np.ones(len(branches)) if guide is None else np.clip(abs(guide.start_flow), 0.3, None)
        # V_start·conj(V_end) by the voltage-drop law, in a form whose W terms cancel exactly in a difference.
        real = (flows.start_voltage + flows.end_voltage - scale(abs(branches.impedance) ** 2, flows.series_current)) / 2
        self._products = scale(branches.ratio, real + 1j * flows.product.imag)
        #: A typical |V_start − V_end|.
        self._length = abs(branches.impedance) * self._flow_size + abs(branches.ratio - 1) + 1e-6
        extra = buses.references[buses.island.max() + 1 :]
        self._held = extra, buses.references[buses.island[extra]]
        program, squares = without_squares(flows.program.with_rows(self._parallel_branches()))
        sizes = np.ones(program.width)
        sizes[flows.active] = sizes[flows.reactive] = np.maximum(self._flow_size, 1)
        sizes[flows.current] = np.maximum(self._flow_size, 1) ** 2
        self.socp = replace(program, sizes=sizes).with_cones(squares.cones(), self._branch_cones(), self._start_limits(), flows.end_limits()[0].cones())

    def cliques(self, largest: float = math.inf, centres: IntArray | None = None) -> list[list[int]]:
        """Cliques of at most `largest` buses; where that allows, one holds each of `centres` and all its neighbours."""
        branches, (held, anchors) = self.network.branches, self._held
        _, first, second = self.currents.pairs(held[:0] if centres is None else centres)
        ends = np.concatenate([branches.start, held, first]), np.concatenate([branches.end, anchors, second])
        length = np.concatenate([self._length, np.zeros(len(held)), np.full(len(first), _FAR_APART)])
        return find_cliques(len(self.network.buses), *ends, length, largest)

    def with_blocks(self, cliques: list[list[int]]) -> RangedProgram:
        """The SOCP with a semidefinite block on each clique, and the current cut of each bus that they allow."""
        buses, branches = self.network.buses, self.network.branches
        groups = [np.array([each for each in cliques if len(each) == size]) for size in sorted({*map(len, cliques)})]
        wanted = [self._key(group[:, :, None], group[:, None, :]).ravel() for group in groups]
        every = np.arange(len(buses))
        known = np.concatenate([self._key(every, every), self._key(branches.start, branches.end)[self._by_impedance()]])
        fill = np.setdiff1d(np.concatenate([*wanted, self._key(*self._held)]), known)
        first, second = np.divmod(fill, len(buses))

        # A new pair has the columns |V_i − V_j|² and Im(V_i·conj(V_j)).
        reach, sizes = buses.vmax[first] * buses.vmax[second], (buses.vmax[first] + buses.vmax[second]) ** 2
        apart, across = self.socp.width + np.arange(2 * len(fill)).reshape(2, -1)
        program = self.socp.with_columns(np.concatenate([0 * reach, -reach / _PAIR_UNIT]), np.concatenate([sizes / _PAIR_UNIT**2, reach / _PAIR_UNIT]))
        program = replace(program, slack_bounds=np.concatenate([program.slack_bounds, apart, across]))
        width, squares = program.width, select(self.flows.w, program.width)
        filled = (squares[first] + squares[second] - select(apart, width, _PAIR_UNIT**2)) / 2 + select(across, width, 1j * _PAIR_UNIT)
        table = stack([squares, self._upward_products()[self._by_impedance()], filled], width)
        keys, rows = np.unique(np.concatenate([known, fill]), return_index=True)

        def product(i: IntArray, j: IntArray) -> Sparse:
            found = table[rows[np.searchsorted(keys, self._key(i, j))]]
            return found.real + scale(np.where(i < j, 1j, -1j), found.imag)

        held, anchors = self._held
        turn = buses.reference_angles[len(buses.references) - len(held) :] - buses.reference_angles[buses.island[held]]
        aligned = scale(np.exp(-1j * turn), product(held, anchors))
        program = program.with_rows(Rows.equal(aligned.imag), Rows.at_most(-aligned.real))
        owner, first, second = self.currents.pairs(every)
        missing = np.bincount(owner, ~np.isin(self._key(first, second), keys), len(buses))
        covered = np.flatnonzero(self.currents.eligible & (missing == 0))
        blocks = []
        for group in groups:
            size = group.shape[1]
            entries = product(np.repeat(group, size, axis=1).ravel(), np.tile(group, size).ravel())
            blocks.append(_hermitian_block(self._in_differences(group, entries), size))
        bus_cuts = partial(self.currents.cuts, covered, self.currents.squares(covered, product))
        return RangedProgram(program.with_cones(*blocks), self.cuts, bus_cuts)

    def _in_differences(self, group: IntArray, entries: Sparse) -> Sparse:
        """The same matrices in the basis of one voltage and of differences between near buses, each of order one.

        In plain voltages the blocks are within |z|² of singular, and the solver loses that many digits.
        """
        count, size = group.shape
        distance = self._distances(group)
        basis, rows = np.zeros((count, size, size)), np.arange(count)
        basis[:, 0, 0] = 1
        joined = np.zeros((count, size), dtype=bool)
        joined[:, 0] = True
        for _ in range(size - 1):  # Prim's spanning tree, for all cliques at once
            options = np.where(joined[:, :, None] & ~joined[:, None, :], distance, np.inf).reshape(count, -1)
            parent, child = np.divmod(options.argmin(axis=1), size)
            weight = 1 / np.clip(options.min(axis=1), _NEAREST, 1)
            basis[rows, child, child], basis[rows, child, parent], joined[rows, child] = weight, -weight, True
        clique, new, old = np.nonzero(basis)
        clique, new, old, value, other = clique[:, None], new[:, None], old[:, None], basis[clique, new, old], np.arange(size)
        first, shape = clique * size * size, (count * size * size,) * 2
        data = np.repeat(value, size)
        left = sparse.csr_array((data, ((first + new * size + other).ravel(), (first + old * size + other).ravel())), shape)
        right = sparse.csr_array((data, ((first + other * size + new).ravel(), (first + other * size + old).ravel())), shape)
        return left @ (right @ entries)

    def _distances(self, group: IntArray) -> FloatArray:
        """A typical |V_i − V_j| between the buses of each clique: along their branch, if they have one."""
        branches, order = self.network.branches, self._by_impedance()
        keys, first = np.unique(self._key(branches.start, branches.end)[order], return_index=True)
        wanted = self._key(group[:, :, None], group[:, None, :])
        position = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[position] == wanted, self._length[order][first][position], _FAR_APART)

    def _key(self, i: IntArray, j: IntArray) -> IntArray:
        return np.minimum(i, j) * len(self.network.buses) + np.maximum(i, j)

    def _by_impedance(self) -> IntArray:
        return np.argsort(abs(self.network.branches.impedance), kind="stable")

    def _upward_products(self) -> Sparse:
        """Each branch's V_i·conj(V_j), with i the lower of its two buses."""
        branches = self.network.branches
        return self._products.real + scale(np.where(branches.start < branches.end, 1j, -1j), self._products.imag)

    def _parallel_branches(self) -> Rows:
        """Branches between the same two buses have the same product."""
        branches, order = self.network.branches, self._by_impedance()
        _, first, pair = np.unique(self._key(branches.start, branches.end)[order], return_index=True, return_inverse=True)
        others = np.flatnonzero(first[pair] != np.arange(len(order)))
        products = self._upward_products()
        difference = products[order[others]] - products[order[first[pair[others]]]]
        return Rows.equal(stack([difference.real, difference.imag], products.shape[1])).normalised()

    def _branch_cones(self) -> ConeBlock:
        """P² + Q² ≤ Φ·W', as ‖(P, Q, (s·W' − Φ/s)/2)‖ ≤ (s·W' + Φ/s)/2 with s the size of the flow."""
        flows = self.flows
        voltage = scale(self._flow_size / 2, flows.start_voltage)
        current = select(flows.current, voltage.shape[1], 0.5 / self._flow_size)
        matrix = interleave(voltage + current, flows.start_flow.real, flows.start_flow.imag, voltage - current)
        return ConeBlock("soc", 4, matrix, np.zeros(matrix.shape[0]))

    def _start_limits(self) -> ConeBlock:
        rating = self.network.branches.start_rating
        flow = self.flows.start_flow[np.isfinite(rating)]
        return Triples.of(flow.real, flow.imag, 0 * flow.real, rating[np.isfinite(rating)]).cones()


def _hermitian_block(entries: Sparse, size: int) -> ConeBlock:
    """Hermitian matrices A + jB, given row by row, are semidefinite just where the real [[A, −B], [B, A]] are."""
    column, row = np.tril_indices(2 * size)
    first = size * size * np.arange(entries.shape[0] // size**2)[:, None]
    picked = entries[(first + (row % size) * size + column % size).ravel()]
    weight = np.where(row == column, 1, math.sqrt(2)) * np.where(row // size == column // size, 1, 1j)
    matrix = scale(np.tile(weight, len(first)), picked).real
    matrix.eliminate_zeros()
    return ConeBlock("psd", 2 * size, matrix, np.zeros(matrix.shape[0]))
