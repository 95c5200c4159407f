"""A grid as the user gave it: MATPOWER's tables, in file order and file units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from dyn_opf.arrays import FloatArray
from dyn_opf.errors import CaseError
from dyn_opf.grid import scenarios
from dyn_opf.grid.columns import Branch, Bus, DcLine, Gen
from dyn_opf.grid.scenarios import Rows, Values
from dyn_opf.grid.validate import validate

#: Each table and the number of input columns it is padded to.
TABLE_WIDTHS = {"bus": 13, "gen": 21, "branch": 13, "gencost": 4, "dcline": 17, "dclinecost": 4, "branch_shunt": 4}
#: The tables whose rows are elements of the grid.
ELEMENT_TABLES = ("bus", "gen", "branch", "dcline")
#: Padding a narrower table would make up limits or statuses of zero.
_LEAST_WIDTHS = TABLE_WIDTHS | {"gen": Gen.PMIN + 1, "branch": Branch.STATUS + 1}

#: A field that is no part of the problem: numbers, text, or rows of cells.
Extra: TypeAlias = FloatArray | str | tuple[tuple[str | float, ...], ...]


def as_table(value: Any, name: str, where: str) -> FloatArray:
    """A new two-dimensional array of the real numbers in `value`."""
    try:
        given = np.array(value, ndmin=2)
        if given.dtype.kind == "c" and not given.imag.any():
            given = given.real
        if not given.size:
            return np.zeros((0, 0))
        if given.ndim == 2 and given.dtype.kind in "biufOU" and not np.ma.is_masked(value):
            with np.errstate(all="ignore"):
                return given.astype(float, order="C", copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise CaseError(f"{where}: {name} must be real numbers, in rows of equal length")


def _no_rows() -> FloatArray:
    return np.zeros((0, 0))


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """An optimal power flow problem. It is validated when built, and its arrays are read-only.

    Attributes:
        base_mva: The system base.
        bus, gen, branch, gencost, dcline, dclinecost: Tables with MATPOWER's columns.
        branch_shunt: Per branch, admittance (g_from, b_from, g_to, b_to) in p.u. on top of its symmetric charging.
        name: What summaries call the case.
        source: The file it was read from, if any.
        names: Element names by table ("bus", "gen", "branch", "dcline").
        origin: By table, the (element type, index) that each row had in the tool it came from.
        notes: What the reader wants the user to know about how the file was understood.
        extras: The file's other fields, which a saved case carries on; those of inner structs have dotted names.
        headers: Column names of tables in `extras`.
    """

    base_mva: float
    bus: FloatArray
    gen: FloatArray
    branch: FloatArray
    gencost: FloatArray = field(default_factory=_no_rows)
    dcline: FloatArray = field(default_factory=_no_rows)
    dclinecost: FloatArray = field(default_factory=_no_rows)
    branch_shunt: FloatArray = field(default_factory=_no_rows)
    name: str = "case"
    source: str | None = None
    names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    origin: Mapping[str, tuple[tuple[str, int | str], ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    extras: Mapping[str, Extra] = field(default_factory=dict)
    headers: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        where = self.source or self.name
        base = as_table(self.base_mva, "baseMVA", where)
        if base.size != 1:
            raise CaseError(f"{where}: baseMVA must be one number")
        own: dict[str, Any] = {"base_mva": base.item(), "notes": tuple(self.notes)}
        for table, width in TABLE_WIDTHS.items():
            given = as_table(getattr(self, table), table, where)
            if not given.size:
                given = np.zeros((len(own["branch"]) if table == "branch_shunt" else 0, width))
            if given.shape[1] < _LEAST_WIDTHS[table]:
                raise CaseError(f"{where}: {table} has {given.shape[1]} columns, but needs {_LEAST_WIDTHS[table]}")
            own[table] = np.pad(given, ((0, 0), (0, max(0, width - given.shape[1]))))
        for labels in ("names", "origin", "headers"):
            own[labels] = {key: tuple(entries) for key, entries in getattr(self, labels).items()}
        own["extras"] = {
            key: value if isinstance(value, (str, tuple)) else as_table(value, key, where)
            for key, value in self.extras.items()
        }
        self.__setstate__(own)
        validate(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickling and copying make arrays writable again."""
        for value in (*state.values(), *state["extras"].values()):
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(state)

    def __repr__(self) -> str:
        return f"Case({self.name!r}: {len(self.bus)} buses, {len(self.gen)} generators, {len(self.branch)} branches)"

    def label(self, table: str, row: int) -> str:
        """An element as messages name it: buses by number, the others by their row counted from 1."""
        values = getattr(self, table)[row]
        if table == "bus":
            return f"bus {values[Bus.NUMBER]:.16g}"
        if table == "gen":
            return f"generator {row + 1} at bus {values[Gen.BUS]:.16g}"
        if table == "branch":
            return f"branch {row + 1} ({values[Branch.FROM]:.16g}-{values[Branch.TO]:.16g})"
        return f"DC line {row + 1} ({values[DcLine.FROM]:.16g}-{values[DcLine.TO]:.16g})"

    def with_loads(self, *, scale: Values | None = None, pd: Values | None = None, qd: Values | None = None) -> Case:
        """A copy with other fixed loads. Each keyword takes one number, one per bus row, or a dict by bus number.

        Args:
            scale: Multiplies the present active and reactive load.
            pd, qd: New loads in MW and MVAr, which `scale` leaves as given.
        """
        return scenarios.change_loads(self, scale, pd, qd)

    def with_costs(
        self,
        *,
        scale: Values | None = None,
        quadratic: Values | None = None,
        linear: Values | None = None,
        constant: Values | None = None,
    ) -> Case:
        """A copy with other generator costs. Each keyword takes one number, one per generator, or a dict by row from 0.

        Args:
            scale: Multiplies the present cost, active and reactive, polynomial or piecewise linear.
            quadratic, linear, constant: New terms of the hourly cost of output in MW, which `scale` leaves as given.
                Terms not given stay. Giving all three replaces the whole cost, as a piecewise-linear one needs.
        """
        return scenarios.change_costs(self, scale, (constant, linear, quadratic))

    def with_outages(self, *, branches: Rows = (), generators: Rows = (), dclines: Rows = ()) -> Case:
        """A copy with more elements out of service, each keyword taking rows counted from 0 or a boolean mask.

        The rows stay in the tables, so results of both cases line up.
        """
        return scenarios.take_out(self, branches, generators, dclines)
