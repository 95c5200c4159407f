"""Why a result is what it is: the limits that bind, or the limits that stand in the way of any solution."""

from __future__ import annotations

import numpy as np

from dyn_opf.arrays import FloatArray
from dyn_opf.grid.audit import ac_readings, violations
from dyn_opf.grid.limits import Limit
from dyn_opf.methods.local import Dispatch, LocalSearch
from dyn_opf.models.elastic import Elastic
from dyn_opf.models.polar import PolarModel
from dyn_opf.monitor import Monitor
from dyn_opf.solvers.nonlinear import CAREFUL, solve_smooth

#: A limit binds when the point is this close to it, in p.u., and its price is this share of a typical one.
_AT_LIMIT, _LEAST_PRICE = 1e-4, 1e-6
#: What loosening costs, against 1 per p.u. of power. A hundredth of a p.u. of voltage, or of a radian, is as serious
#: as a tenth of a p.u. of power, and changing a load is the last resort.
_VOLTAGE_WEIGHT, _ANGLE_WEIGHT, _LOAD_WEIGHT = 10.0, 10.0, 1e3
_LOWEST_VOLTAGE = 0.05


def binding_limits(model: PolarModel, dispatch: Dispatch) -> tuple[Limit, ...]:
    """The limits with a shadow price, the dearest per p.u. first."""
    network = model.network
    multipliers = _multipliers(model, dispatch)
    found: list[tuple[float, Limit]] = []
    for reading in ac_readings(network, dispatch.point):
        signed = multipliers.get((reading.table, reading.name.replace("max", "min")))
        if signed is not None and reading.sense:
            prices = reading.sense * signed
            which = np.flatnonzero((prices > _LEAST_PRICE * model.price_scale) & (reading.excess > -_AT_LIMIT))
            found += zip(prices[which], reading.report(network, which, prices), strict=True)
    return tuple(limit for _, limit in sorted(found, key=lambda pair: -pair[0]))


def find_remedies(search: LocalSearch, monitor: Monitor) -> tuple[Dispatch | None, tuple[Limit, ...]]:
    """The point that exceeds the limits least, and what it exceeds. Loosening those to its values makes it feasible."""
    model, count = search.model, len(search.network.buses)
    columns = np.concatenate([model.p, model.q, model.magnitude])
    groups = (
        (np.concatenate([model.p, model.q]), 1.0),
        (model.magnitude, _VOLTAGE_WEIGHT),
        (model.rating_rows, 1.0),
        (model.angle_rows, _ANGLE_WEIGHT),
        (model.coupling_rows, _LOAD_WEIGHT),
        (np.arange(2 * count), _LOAD_WEIGHT),
    )
    weights = np.concatenate([np.full(len(members), weight) for members, weight in groups])
    # Among equal remedies an interior-point method returns a bit of each; a slight tilt makes it pick one.
    weights *= 1 + 0.01 * np.random.default_rng(0).random(len(weights))
    floor = np.where(np.isin(columns, model.magnitude), _LOWEST_VOLTAGE, -np.inf)
    elastic = Elastic(model, columns, np.concatenate([members for members, _ in groups[2:]]), weights, floor)
    start = np.pad(search.flat_start(), (0, len(elastic.lower) - len(model.lower)))
    for settings in ({}, CAREFUL):
        solution = solve_smooth(elastic, start, monitor, {**settings, "tol": 1e-9})
        if solution.converged:
            point = model.point(solution.x[: len(model.lower)])
            return Dispatch(point, solution), violations(search.network, ac_readings(search.network, point))
    return None, ()


def _multipliers(model: PolarModel, dispatch: Dispatch) -> dict[tuple[str, str], FloatArray]:
    """By table and lower limit's name: positive where the upper limit binds, negative where the lower does."""
    units, count = model.network.units, len(model.network.branches)
    bounds, rows = dispatch.solution.bound_multipliers, dispatch.solution.row_multipliers
    ratings, angles = np.zeros(2 * count), np.zeros(count)
    ratings[model.rated], angles[model.limited] = rows[model.rating_rows], rows[model.angle_rows]
    edges = np.cumsum([len(units.gens), len(units.dclines)])
    p, q = np.split(bounds[model.p], edges), np.split(bounds[model.q], edges)
    coupled = np.split(rows[model.coupling_rows], np.cumsum([len(each.rows) for each in units.couplings])[:-1])
    return {
        ("bus", "Vmin"): bounds[model.magnitude],
        ("gen", "Pmin"): p[0],
        ("gen", "Qmin"): q[0],
        ("dcline", "Pmin"): -p[1],
        ("dcline", "QminF"): q[1],
        ("dcline", "QminT"): q[2],
        ("branch", "Sf"): ratings[:count],
        ("branch", "St"): ratings[count:],
        ("branch", "angmin"): angles,
        **{(each.table, each.name): values for each, values in zip(units.couplings, coupled, strict=True)},
    }
