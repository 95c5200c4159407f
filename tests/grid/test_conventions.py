"""A case means what it means to MATPOWER, from the tables to the solved result."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

from dyn_opf.formats import read_case
from dyn_opf.grid.columns import Branch, Bus, DcLine, Gen
from formats.samples import admittance, as_dict, edit, matpower_folder, solve, valley


def plain():
    """The sample without its DC line, which PYPOWER's OPF would leave out."""
    return replace(valley(), dcline=())


def append(case, table, *rows):
    old = getattr(case, table)
    return {table: np.vstack([old, np.pad(rows, ((0, 0), (0, old.shape[1] - len(rows[0]))))])}


def with_unit(case, bus, pmin, pmax, qmin, qmax, price):
    row = [bus, 0, 0, qmax, qmin, 1, 100, 1, pmax, pmin]
    return replace(case, **append(case, "gen", row), **append(case, "gencost", [2, 0, 0, 2, price, 0]))


def with_bus(case, number, kind=1, load=0):
    return replace(case, names={}, **append(case, "bus", [number, kind, load, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9]))


def with_branch(case, start, end, r, x, rating=0):
    return replace(case, branch_shunt=(), **append(case, "branch", [start, end, r, x, 0, rating, 0, 0, 0, 0, 1]))


def pypower_cost(case):
    api = pytest.importorskip("pypower.api")
    given = as_dict(case)
    given["branch"][:, Branch.RATE_A] = np.where(
        given["branch"][:, Branch.RATE_A], given["branch"][:, Branch.RATE_A], 9900
    )
    solved = api.opf(given, api.ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-8))
    assert solved["success"]
    return solved["f"]


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("case9", 5296.69),
        ("case14", 8081.53),
        ("case30", 576.89),
        ("case57", 41737.79),
        ("case118", 129660.70),
        ("case300", 719725.11),
    ],
)
def test_matpowers_cases_have_their_published_cost(name, cost):
    assert solve(matpower_folder() / "data" / f"{name}.m").objective == pytest.approx(cost, abs=0.02)


def test_the_feeder_in_ohms_and_kilowatts_has_its_known_loss():
    result = solve(matpower_folder() / "data" / "case33bw.m")
    assert (result.pf + result.pt).sum() == pytest.approx(0.2027, abs=1e-4)


#: Changes that move the optimum, each of which PYPOWER can solve too.
CHANGES = {
    "tap": lambda case: edit(case, "branch", 0, TAP=1.04),
    "phase shift": lambda case: edit(case, "branch", 1, SHIFT=3),
    "negative resistance": lambda case: edit(case, "branch", 2, R=-0.004),
    "negative reactance": lambda case: edit(case, "branch", 2, X=-0.02),
    "branch out": lambda case: edit(case, "branch", 0, STATUS=0).with_loads(scale=0.9),
    "generator out": lambda case: with_unit(edit(case, "gen", 1, STATUS=-1), 9, 0, 99, -50, 50, 40),
    "isolated bus": lambda case: edit(case, "bus", 3, TYPE=4),
    "two references": lambda case: edit(case, "bus", 1, TYPE=3, VA=0.5),
    "negative cost": lambda case: case.with_costs(linear={1: -5}),
    "cubic cost": lambda case: replace(case, gencost=[[2, 0, 0, 4, 1e-4, 0, 12, 0], [2, 0, 0, 2, 25, 0, 0, 0]]),
    "dispatchable load": lambda case: with_unit(case, 2, -30, 0, -15, 0, 60),
}


@pytest.fixture(scope="module")
def plain_cost():
    return solve(plain()).objective


@pytest.mark.parametrize("change", CHANGES)
def test_the_optimum_is_that_of_pypower(plain_cost, change):
    case = CHANGES[change](plain())
    cost = solve(case).objective
    assert cost != pytest.approx(plain_cost, rel=1e-5)
    assert cost == pytest.approx(pypower_cost(case), rel=1e-6)


@pytest.mark.parametrize(
    ("solution", "change"),
    [
        ("soln9_opf_PQcap", lambda case: edit(case, "branch", slice(None), ANGMIN=-360, ANGMAX=360)),
        ("soln9_opf_ang", lambda case: edit(case, "gen", slice(None), PC1=0, PC2=0)),
    ],
)
def test_matpowers_stored_solutions_with_their_prices(tmp_path, solution, change):
    """Piecewise-linear costs and a dispatchable load, with capability curves or angle limits."""
    folder = matpower_folder() / "lib" / "t"
    result, theirs = solve(change(read_case(folder / "t_case9_opfv2.m"))), loadmat(folder / f"{solution}.mat")
    assert result.objective == pytest.approx(theirs["f_soln"].item(), abs=1e-2)
    result.save(tmp_path / "solved.m")
    ours = read_case(tmp_path / "solved.m")
    for table, columns in (
        ("bus", np.r_[Bus.VM, Bus.VA, Bus.LAM_P : 17]),
        ("gen", np.r_[Gen.PG, Gen.QG, Gen.VG, Gen.MU_PMAX : 25]),
        ("branch", np.r_[Branch.PF : theirs["branch_soln"].shape[1]]),
    ):
        expected = theirs[f"{table}_soln"][:, columns]
        np.testing.assert_allclose(getattr(ours, table)[:, columns], expected, rtol=1e-3, atol=1e-2, err_msg=table)


@pytest.mark.parametrize(
    ("curve", "reactive"),
    [
        ({"QC1MIN": -80, "QC2MIN": -80, "QC1MAX": -35, "QC2MAX": -35}, lambda p: -35),
        ({"QC1MIN": 0, "QC2MIN": 50, "QC1MAX": 80, "QC2MAX": 80}, lambda p: p / 4),
    ],
    ids=["level top", "rising bottom"],
)
def test_a_capability_curve_binds(curve, reactive):
    result = solve(edit(edit(plain(), "gen", 1, QMAX=90), "gen", 0, PC2=200, **curve).with_loads(qd={1: 20}))
    assert result.qg[0] == pytest.approx(reactive(result.pg[0]), abs=1e-3)


def renumbered(case):
    bus, gen, branch, dcline = (getattr(case, table).copy() for table in ("bus", "gen", "branch", "dcline"))
    for ends in (bus[:, :1], gen[:, :1], branch[:, :2], dcline[:, :2]):
        ends[:] = 10**9 - 1000 * ends
    return replace(case, bus=bus[::-1], gen=gen, branch=branch, dcline=dcline)


def split_by_a_switch(case):
    return edit(with_branch(with_bus(case, 6), 5, 6, 0, 0), "branch", 3, FROM=6)


#: Other ways of stating the same problem.
RESTATEMENTS = {
    "as it is": lambda case: case,
    "infinite rating": lambda case: edit(case, "branch", 2, RATE_A=np.inf),
    "tap 1": lambda case: edit(case, "branch", slice(3), TAP=1),
    "angles 0/0": lambda case: edit(case, "branch", slice(None), ANGMIN=0, ANGMAX=0),
    "infinite limits": lambda case: edit(case, "gen", 0, QMAX=np.inf, QMIN=-np.inf, PMAX=np.inf),
    "gaps in bus numbers": renumbered,
    "no base voltage": lambda case: edit(case, "bus", slice(None), BASE_KV=0),
    "no reference": lambda case: edit(case, "bus", 0, TYPE=2),
    "reference angle": lambda case: edit(case, "bus", 0, VA=170),
    "150° shift": lambda case: edit(edit(case, "branch", 3, SHIFT=150), "bus", 3, VA=0),
    "switch": split_by_a_switch,
    "dead bus": lambda case: with_bus(case, 77),
    "unit out": lambda case: with_unit(case, 5, 0, 500, -99, 99, 0).with_outages(generators=2),
    "padded costs": lambda case: replace(case, gencost=[[2, 7, 7, 4, 0, 0.01, 12, 100], [2, 0, 0, 3, 0.02, 25, 0, 9]]),
    "charging as end shunts": lambda case: edit(
        replace(case, branch_shunt=case.branch[:, [Branch.B]] * [0, 0.5, 0, 0.5]), "branch", slice(None), B=0
    ),
}


@pytest.fixture(scope="module")
def baseline():
    return {method: solve(valley(), method) for method in ("local", "global", "socp", "dpr")}


@pytest.mark.parametrize("method", ["local", "global", "socp", "dpr"])
@pytest.mark.parametrize("restatement", RESTATEMENTS)
def test_a_restated_problem_has_the_same_cost_in_every_method(baseline, restatement, method):
    result = solve(RESTATEMENTS[restatement](valley()), method)
    assert result.objective == pytest.approx(baseline[method].objective, rel=1e-6 if method == "local" else 2e-3)
    assert result.bound <= baseline["local"].objective * (1 + 1e-6)


def test_the_reference_keeps_its_angle(baseline):
    assert solve(edit(valley(), "bus", 0, VA=170)).va == pytest.approx(baseline["local"].va + 170, abs=1e-4)


@pytest.mark.parametrize(("low", "high", "angle"), [(-30, 0, 0), (-360, 0, 0), (-360, 0.2, 0.2), (1.5, 360, 1.5)])
def test_an_angle_limit_on_one_side_or_at_zero_binds(low, high, angle):
    case = edit(valley(), "branch", 1, RATE_A=0).with_costs(linear={1: 25 if high < 360 else 0})
    result = solve(edit(case, "branch", 0, ANGMIN=low, ANGMAX=high))
    assert result.va[0] - result.va[1] == pytest.approx(angle, abs=1e-4)


def test_a_wide_angle_limit_is_not_narrowed():
    result = solve(edit(valley(), "branch", 3, SHIFT=75, ANGMIN=-100, ANGMAX=100))
    assert result.va[2] - result.va[3] > 75


def test_unequal_end_shunts_balance_in_the_textbook_model():
    case = replace(plain(), branch_shunt=[[0.01, 0.2, 0, -0.1], [0] * 4, [0] * 4, [0.02, -0.05, 0.01, 0]])
    result = solve(case)
    voltage = result.vm * np.exp(1j * np.radians(result.va))
    injected = np.pad(result.pg + 1j * result.qg, (0, 2)) - case.bus[:, Bus.PD] - 1j * case.bus[:, Bus.QD]
    assert voltage * (admittance(case) @ voltage).conj() * 100 == pytest.approx(injected, abs=1e-3)


def test_a_rated_switch_limits_its_flow():
    case = edit(with_branch(with_bus(valley(), 6), 1, 6, 0, 0, rating=55), "branch", 1, FROM=6)
    result = solve(case)
    assert np.hypot(result.pf[4], result.qf[4]) == pytest.approx(55, abs=1e-3)
    assert (result.vm[4], result.va[4]) == pytest.approx((result.vm[0], result.va[0]), abs=1e-6)


def test_islands_are_solved_together_each_at_its_own_angle(baseline):
    case = with_branch(with_bus(with_bus(valley(), 20, kind=3), 21, load=10), 20, 21, 0, 0.1)
    result = solve(edit(with_unit(case, 20, 0, 50, -9, 9, 7), "bus", 4, VA=-40))
    assert result.objective == pytest.approx(baseline["local"].objective + 70)
    assert result.va[[0, 4]] == pytest.approx([0, -40])


def test_load_without_supply_is_reported():
    result = solve(with_bus(valley(), 77, load=1))
    assert result.status == "infeasible"
    assert any("bus 77" in note for note in result.notes)


def test_without_costs_generation_is_minimised():
    result = solve(replace(valley(), gencost=()))
    assert result.objective == pytest.approx(result.pg.sum())
    assert any("no costs" in note for note in result.notes)


def test_piecewise_costs_extend_and_may_repeat_points():
    kinked, single = [1, 0, 0, 4, 0, 0, 60, 600, 60, 600, 70, 1000], [1, 0, 0, 2, 0, 5, 1, 30, 0, 0, 0, 0]
    result = solve(replace(valley(), gencost=[kinked, single]))
    assert result.pg[0] == pytest.approx(60, abs=1e-3)
    assert result.objective == pytest.approx(600 + 5 + 25 * result.pg[1])


def test_reactive_costs_count():
    reactive = [[2, 0, 0, 3, 1, 0, 0], [2, 0, 0, 3, 0, 0.5, 0]]
    result = solve(replace(valley(), gencost=[[2, 0, 0, 3, 0, 1, 0]] * 2 + reactive))
    assert result.objective == pytest.approx(result.pg.sum() + result.qg[0] ** 2 + 0.5 * result.qg[1])


def test_only_a_one_sided_q_limit_fixes_the_power_factor_of_a_load():
    tied, free = (solve(with_unit(valley(), 9, -10, 0, -8, qmax, 100)) for qmax in (0, 8))
    assert (tied.pg[2], tied.qg[2]) == pytest.approx((-10, -8), abs=1e-3)
    assert free.pg[2] == pytest.approx(-10, abs=1e-3) and free.qg[2] > -7


def test_a_negative_dc_limit_holds_at_the_receiving_end():
    result = solve(edit(valley(), "dcline", 0, FROM=9, TO=1, PMIN=-15, PMAX=0))
    assert (result.dc_pt[0], result.dc_pf[0]) == pytest.approx((15, (-15 + 0.2) / 0.98), abs=1e-3)


def test_a_dc_cost_is_on_the_power_sent(baseline):
    result = solve(replace(valley(), dclinecost=[[1, 0, 0, 3, 0, 0, 5, 5, 15, 5000]]))
    assert result.dc_pf[0] == pytest.approx(5, abs=1e-3)
    fixed = solve(edit(valley(), "dcline", 0, PMAX=5))
    assert result.objective == pytest.approx(fixed.objective + 5)


def test_matpowers_own_solution_with_dc_lines(tmp_path):
    """The flows and prices that MATPOWER's test of `toggle_dcline` expects."""
    result = solve(replace(read_case(matpower_folder() / "lib" / "t" / "t_case9_dcline.m"), dclinecost=()))
    result.save(tmp_path / "solved.m")
    lines = read_case(tmp_path / "solved.m").dcline
    assert lines[:, DcLine.PT] == pytest.approx([8.9, 2.2776, 0, 9.5], abs=1e-3)
    assert lines[0, DcLine.PF : DcLine.PMIN] == pytest.approx([10, 8.9, -10, 10, 1.0674, 1.0935], abs=1e-3)
    assert lines[0, DcLine.MU_PMIN :] == pytest.approx([0, 0.8490, 0.6165, 0, 0, 0.2938], abs=1e-2)
