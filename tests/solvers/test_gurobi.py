"""Gurobi within the size-limited licence that gurobipy brings. The runs are cold, so that the callback fires."""

import sys

import pytest

import dyn_opf
from grids import PAPER, random_program

gurobipy = pytest.importorskip("gurobipy")
COLD = {"warm_start": False, "gap": 1e-5}


@pytest.fixture(scope="module", autouse=True)
def licence():
    try:
        gurobipy.Env(params={"OutputFlag": 0}).close()
    except gurobipy.GurobiError as error:
        pytest.skip(f"Gurobi has no licence: {error}")


@pytest.mark.parametrize(("method", "depth"), [("pa", 2), ("pr", 3), ("qpr", 1), ("dpr", 5), ("dqpr", 1)])
def test_gurobi_agrees_with_the_open_solvers_on_case5(method, depth):
    ours = dyn_opf.solve("case5_pjm", method=method, depth=depth, gap=1e-5, **PAPER)
    theirs = dyn_opf.solve("case5_pjm", method=method, depth=depth, solver="gurobi", **COLD, **PAPER)
    assert theirs.status == "optimal" and theirs.objective == pytest.approx(ours.objective, rel=3e-5)
    assert (theirs.counts.outer_cuts > 0) == (method == "dpr")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("initial_depth", [None, 0])
@pytest.mark.parametrize("method", ["dpr", "dqpr"])
def test_the_callback_folds_surfaces(method, initial_depth, seed):
    program = random_program(seed)
    ours = dyn_opf.solve_program(program, method=method, depth=4, gap=1e-5)
    theirs = dyn_opf.solve_program(
        program, method=method, depth=4, initial_depth=initial_depth, solver="gurobi", **COLD
    )
    assert theirs.status == "optimal" and theirs.objective == pytest.approx(ours.objective, rel=3e-5)
    assert theirs.counts.folds > 0 and theirs.counts.checks > 2


def test_the_warm_start_reaches_gurobi_in_both_forms_of_pa():
    for formulation in ("folded", "sos2"):
        result = dyn_opf.solve("case5_pjm", method="pa", depth=3, formulation=formulation, solver="gurobi", **PAPER)
        assert result.status == "optimal"


def test_the_size_limit_gets_a_clear_message():
    with gurobipy.Env(params={"OutputFlag": 0}) as environment, gurobipy.Model(env=environment) as model:
        model.addVars(2001)
        try:
            model.optimize()
            pytest.skip("this licence has no size limit")
        except gurobipy.GurobiError:
            pass
    with pytest.raises(dyn_opf.SolverError, match="size-limited licence"):
        dyn_opf.solve("case118_ieee", method="dpr", solver="gurobi", warm_start=False)


def test_a_missing_gurobipy_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(dyn_opf.SolverError, match=r"\[gurobi\]"):
        dyn_opf.solve("case5_pjm", method="dpr", solver="gurobi")
