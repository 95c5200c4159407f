"""Cone-surface programs in the form the methods work on, and the conic errors of a point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dyn_opf.arrays import BoolArray, FloatArray, IntArray, Sparse, interleave, row_ranges, scale, select
from dyn_opf.cones.convex import ConeBlock, ConvexProgram, Rows

#: The paper's η: keeps a relative error finite at the apex. It is the square of a flow of 0.001 p.u.
ERROR_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class Triples:
    """Points (x, y, z) that are affine in the variables: three consecutive entries of `matrix @ v + constant` each."""

    matrix: Sparse
    constant: FloatArray

    @staticmethod
    def of(x: Sparse, y: Sparse, z: Sparse, z_constant: ArrayLike = 0.0) -> Triples:
        constant = np.zeros((x.shape[0], 3))
        constant[:, 2] = z_constant
        return Triples(interleave(x, y, z), constant.ravel())

    def __len__(self) -> int:
        return len(self.constant) // 3

    def points(self, variables: FloatArray) -> FloatArray:
        return (self.matrix @ variables[: self.matrix.shape[1]] + self.constant).reshape(-1, 3)

    def combine(self, which: IntArray, weights: ArrayLike) -> tuple[Sparse, FloatArray]:
        """The affine functions weights[i]·(x, y, z) of triple which[i], as a matrix and a constant."""
        entries = (3 * which[:, None] + np.arange(3)).ravel()
        data = np.broadcast_to(weights, (len(which), 3)).astype(float).ravel()
        mixer = sparse.csr_array(
            (data, entries, np.arange(0, len(data) + 1, 3)), shape=(len(which), len(self.constant))
        )
        return mixer @ self.matrix, mixer @ self.constant

    def rows(self, which: IntArray, weights: ArrayLike, upper: ArrayLike = 0.0) -> Rows:
        """weights[i]·(x, y, z) ≤ upper[i] for triple which[i]."""
        matrix, constant = self.combine(which, weights)
        return Rows.at_most(matrix, upper - constant)  # type: ignore[operator]

    def within(self, inside: BoolArray) -> Triples:
        """The same triples, but at the apex where they use a column that is not `inside`."""
        kept = np.repeat(~(abs(self.matrix) @ ~inside[: self.matrix.shape[1]]).reshape(-1, 3).any(axis=1), 3)
        return Triples(scale(kept, self.matrix), self.constant * kept)

    def cones(self, radius: ArrayLike = 1.0) -> ConeBlock:
        """‖(x, y)‖ ≤ radius·z for every triple."""
        order = (3 * np.arange(len(self))[:, None] + np.array([2, 0, 1])).ravel()
        factor = np.ones((len(self), 3))
        factor[:, 0] = radius
        return ConeBlock("soc", 3, scale(factor.ravel(), self.matrix[order]), factor.ravel() * self.constant[order])


@dataclass(frozen=True, eq=False)
class SurfaceProgram:
    """A linear or convex quadratic program `base`, with ‖(x, y)‖ = z on `surfaces` and ‖(x, y)‖ ≤ z on `discs`.

    A cone of more than three dimensions is a chain of surfaces that share a number in `chain`. Each but the last
    passes its z on as the x of the next, through the column `link` (−1 for the last), which nothing else uses.
    `disc_chain` says whose depth each disc takes where it becomes a polygon.
    """

    base: ConvexProgram
    surfaces: Triples
    chain: IntArray
    link: IntArray
    discs: Triples
    disc_chain: IntArray

    def relaxation(self, radius: ArrayLike = 1.0, disc_radius: ArrayLike = 1.0) -> ConvexProgram:
        """The SOCP in which every surface is filled in."""
        return self.base.with_cones(self.surfaces.cones(radius), self.discs.cones(disc_radius))

    def with_base(self, base: ConvexProgram) -> SurfaceProgram:
        return replace(self, base=base)

    def span(self, weights: ArrayLike) -> tuple[FloatArray, FloatArray]:
        """The range of weights·(x, y, z) of each surface over the variables' box."""
        matrix, constant = self.surfaces.combine(np.arange(len(self.surfaces)), weights)
        least, most = row_ranges(matrix, self.base.lower, self.base.upper)
        return least + constant, most + constant

    @cached_property
    def heights(self) -> FloatArray:
        """The largest z of each surface."""
        return self.span([0, 0, 1])[1]

    def with_tight_links(self, variables: FloatArray) -> FloatArray:
        """The same point with every link set to the length of its (x, y)."""
        variables, linked = variables.copy(), self.link >= 0
        for _ in range(np.bincount(self.chain).max(initial=1) - 1):
            variables[self.link[linked]] = np.hypot(*self.surfaces.points(variables)[linked, :2].T)
        return variables


def without_squares(program: ConvexProgram) -> tuple[ConvexProgram, Triples]:
    """Move each square of the objective into a new column t ≥ (x/size)², held by the cone (2x/size, t − 1, t + 1)."""
    curved = np.flatnonzero(program.quadratic)
    extent = np.maximum(-program.lower, program.upper)[curved]
    size = np.clip(extent, 1e-3, 10)
    flat = replace(program, quadratic=np.zeros(program.width))
    flat = flat.with_columns(np.zeros(len(curved)), (extent / size) ** 2 + 1, program.quadratic[curved] * size**2)
    square = select(program.width + np.arange(len(curved)), flat.width)
    cones = Triples.of(select(curved, flat.width, 2 / size), square, square)
    return flat, replace(cones, constant=np.tile([0.0, -1.0, 1.0], len(curved)))


def surface_errors(points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Absolute and relative conic error of each (x, y, z) row."""
    absolute = np.abs(points[:, 0] ** 2 + points[:, 1] ** 2 - points[:, 2] ** 2)
    return absolute, absolute / (points[:, 2] ** 2 + ERROR_FLOOR)


def chain_errors(program: SurfaceProgram, points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Absolute and relative conic error of each whole cone; in a chain's sum the links cancel."""
    absolute = np.abs(np.bincount(program.chain, points[:, 0] ** 2 + points[:, 1] ** 2 - points[:, 2] ** 2))
    height = np.bincount(program.chain, np.where(program.link < 0, points[:, 2], 0.0))
    return absolute, absolute / (height**2 + ERROR_FLOOR)
