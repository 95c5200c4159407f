"""The paper's tables as rows: for each, the runs behind it and the rule that judges it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import TypeAlias

from dyn_opf.reproduction import verdicts
from dyn_opf.reproduction.published import published
from dyn_opf.reproduction.runs import Record, Run, Start
from dyn_opf.reproduction.verdicts import Finding, Verdict

#: Gives a run's record, or None if it has not run. A table must ask for the same runs whatever the answers are.
Lookup: TypeAlias = Callable[[Run], Record | None]

FIGURE_METHODS = ("pa", "pr", "dpr", "qpr", "dqpr")
#: The wedges of PR at K = 1, 3 and 5.
FIGURE_WEDGES = (8, 32, 128)
_ERRORS = ("largest relative error (%)", "largest absolute error", "sum of absolute errors")
_OTHER_SOLVER = "The search is SCIP's here and Gurobi's there; no closer cause is established."


@dataclass(frozen=True)
class Row:
    """One figure of ours beside the published one, which is empty where the paper has none."""

    case: str
    method: str
    start: str
    quantity: str
    published: str
    finding: Finding


@dataclass(frozen=True)
class Table:
    """`rows` takes a case, the lookup, and whether the reproduction is the full one."""

    key: str
    numeral: str
    title: str
    rule: str
    rows: Callable[[str, Lookup, bool], Iterator[Row]]

    @property
    def name(self) -> str:
        return "Figure" if self.key == "figure" else f"Table {self.numeral}"

    def cases(self) -> tuple[str, ...]:
        return tuple(published()["table1" if self.key == "figure" else f"table{self.key}"])

    def compare(self, cases: Iterable[str], look: Lookup, full: bool) -> list[Row]:
        return [row for case in cases for row in self.rows(case, look, full)]


def _with_wedges(case: str, method: str, wedges: int, start: Start = "ours") -> Run:
    return Run(case, method, int(math.log2(wedges)) - (1 if method == "pa" else 2), start)


def _row(run: Run, quantity: str, paper: str, finding: Finding) -> Row:
    if run.method == "socp":
        return Row(run.case, "SOCP", "", quantity, paper, finding)
    return Row(run.case, f"{run.method.upper()}, N = {run.wedges}", run.start, quantity, paper, finding)


def _seconds(record: Record | None) -> Finding:
    if record is None or verdicts.why_open(record):
        return Finding(math.nan, Verdict.UNDECIDED, verdicts.why_open(record))
    return Finding(record.seconds, Verdict.CONTEXT)


def _critical_sizes(case: str, look: Lookup, full: bool) -> Iterator[Row]:
    paper = published()["table1"][case]
    finding = verdicts.critical_size(paper, look(Run(case, "critical")), published()["table1_causes"].get(case))
    yield Row(case, "PA", "ours", "critical N", paper, finding)


def _static_models(case: str, look: Lookup, full: bool) -> Iterator[Row]:
    for name, (cost, *errors, seconds) in published()["table2"][case].items():
        method, _, wedges = name.partition("-")
        run = _with_wedges(case, method, int(wedges)) if wedges else Run(case, method)
        record = look(run)
        findings = [("cost", cost, verdicts.cost(cost, record))]
        for which, paper in enumerate(errors):
            findings.append((_ERRORS[which], paper, verdicts.conic_error(paper, run, record, which)))
        findings.append(("time (s)", seconds, _seconds(record)))
        yield from (_row(run, *each) for each in findings)


def _cut_counts(case: str, look: Lookup, full: bool) -> Iterator[Row]:
    columns = (("dpr", "folds"), ("dpr", "outer_cuts"), ("dpr", "checks"), ("dqpr", "folds"), ("dqpr", "checks"))
    words = {
        "folds": ("folds per surface", _OTHER_SOLVER),
        "outer_cuts": ("outer cuts per surface", "Ours counts every cut made, the paper's those still active."),
        "checks": ("checks", _OTHER_SOLVER),
    }
    starts: tuple[Start, ...] = ("cold", "ours")
    for start in starts:
        for (method, field), paper in zip(columns, published()["table3"][case], strict=True):
            run, (quantity, remark) = Run(case, method, start=start), words[field]
            record = look(run)
            ours = math.nan if record is None or record.status == "failed" else getattr(record, field)
            if start == "cold":
                yield _row(run, quantity, paper, verdicts.path_figure(paper, ours, record, remark))
            else:
                open_ = verdicts.why_open(record)
                yield _row(run, quantity, "", Finding(ours, Verdict.UNDECIDED if open_ else Verdict.CONTEXT, open_))


def _twins(table: str, method: str, case: str, look: Lookup, full: bool) -> Iterator[Row]:
    *costs, change, static_seconds, dynamic_seconds, ratio = published()[table][case]
    runs = Run(case, method), Run(case, f"d{method}")
    static, dynamic = map(look, runs)
    for run, record, paper in zip(runs, (static, dynamic), costs, strict=True):
        yield _row(run, "cost", paper, verdicts.cost(paper, record))
    both = partial(Row, case, f"{method.upper()} to D{method.upper()}", "ours")
    yield both("change in cost (%)", change, verdicts.cost_change(static, dynamic))
    times = f"{static_seconds} s / {dynamic_seconds} s"
    remark = "The paper times cold searches, and we time our start."
    yield both("static time / dynamic time", ratio, verdicts.speed_up(ratio, static, dynamic, times, remark))


def _warm_starts(case: str, look: Lookup, full: bool) -> Iterator[Row]:
    for method, (first, cold_gap, cold_seconds, iv_gap, iv_seconds, ratio) in published()["table6"][case].items():
        runs = [_with_wedges(case, method, 128, start) for start in ("cold", "iv", "ours")]
        cold, iv, ours = records = [look(run) for run in runs]
        bound = max((each.bound for each in records if each is not None), default=-math.inf)
        tight = any(each is not None and each.optimal for each in records)

        share = f"{float(first) / float(cold_seconds):.2f}"
        measured = cold.first_seconds / cold.seconds if cold is not None and cold.optimal else math.nan
        finding = verdicts.path_figure(share, measured, cold, _OTHER_SOLVER)
        yield _row(runs[0], "time of first point / total time", share, finding)
        yield _row(runs[0], "gap of first point (%)", cold_gap, _first_gap(cold_gap, cold, bound, tight))
        yield _row(runs[1], "gap of the start (%)", iv_gap, _start_gap(iv_gap, iv, bound, tight))
        times = f"{cold_seconds} s / {iv_seconds} s"
        yield _row(runs[1], "cold time / warm time", ratio, verdicts.speed_up(ratio, cold, iv, times, _OTHER_SOLVER))
        yield _row(runs[2], "time (s)", "", _seconds(ours))


def _first_gap(paper: str, record: Record | None, bound: float, tight: bool) -> Finding:
    if record is None or not record.first_source:
        return Finding(math.nan, Verdict.UNDECIDED, verdicts.why_open(record))
    if not tight:
        return Finding(math.nan, Verdict.UNDECIDED, "No run of this model has closed its gap, to measure against.")
    remark = "Ours is measured against the final bound; the paper does not say which bound it uses."
    return verdicts.path_figure(paper, 100 * (1 - bound / record.first_objective), record, remark, known=True)


def _start_gap(paper: str, record: Record | None, bound: float, tight: bool) -> Finding:
    if record is None or record.status == "failed":
        return Finding(math.nan, Verdict.UNDECIDED, verdicts.why_open(record))
    if record.first_source == "IV start":
        if paper == "none":
            return Finding(math.nan, Verdict.DIFFERS, "The IV point is a point of this model.", "accepted")
        return _first_gap(paper, record, bound, tight)
    # The start is given half of the time that is left, so one that took under a third was not cut off.
    if not record.start_seconds < record.time_limit / 3:
        return Finding(math.nan, Verdict.UNDECIDED, f"The IV solve may not have ended (limit {record.time_limit:g} s).")
    verdict = Verdict.AGREES if paper == "none" else Verdict.DIFFERS
    return Finding(math.nan, verdict, "The IV point is no point of this model.", "none")


def _starts(full: bool) -> tuple[Start, ...]:
    return ("ours", "iv") if full else ("ours",)


def _polishing(case: str, look: Lookup, full: bool) -> Iterator[Row]:
    *errors, seconds = published()["table7"][case]
    for start in _starts(full):
        run = Run(case, "dpr", 2, start, polish=True)
        record = look(run)
        for column, paper in enumerate(errors):
            after, which = divmod(column, len(_ERRORS))
            finding = verdicts.conic_error(paper, run, record, which, polished=bool(after))
            yield _row(run, f"{'after' if after else 'before'}: {_ERRORS[which]}", paper, finding)
        if record is None or math.isnan(record.polished_seconds):
            finding = Finding(math.nan, Verdict.UNDECIDED, verdicts.why_open(record))
        else:
            finding = Finding(record.polished_seconds, Verdict.CONTEXT)
        yield _row(run, "time to polish (s)", seconds, finding)


def figure_runs(case: str, full: bool) -> list[Run]:
    """The SOCP, then every marker of the case's panel."""
    markers = product(_starts(full), FIGURE_WEDGES, FIGURE_METHODS)
    return [Run(case, "socp"), *(_with_wedges(case, method, wedges, start) for start, wedges, method in markers)]


def _time_against_error(case: str, look: Lookup, full: bool) -> Iterator[Row]:
    quoted = published()["figure"]["every"] | published()["figure"].get(case, {})
    for run in figure_runs(case, full):
        paper = quoted.get("socp" if run.method == "socp" else f"{run.method}-{run.wedges}", "")
        yield _row(run, _ERRORS[0], paper, verdicts.conic_error(paper, run, look(run), 0))


_COST_RULE = "Costs agree within the 0.1 % gap at which both solves stop."
_ERROR_RULE = f"Errors agree within {100 * verdicts.ERROR_SHARE:.0f} % of the larger, or to the digits printed."
_RATIO_RULE = (
    f"A ratio of times agrees if the same run wins, or the ratios are close; up to {100 * (verdicts.TIE - 1):.0f} % "
    "is a tie."
)
_PATH_RULE = f"agree within a factor of {verdicts.PATH_FACTOR:g}, as they follow the path of the search."

TABLES = (
    Table(
        "1",
        "I",
        "The fewest wedges at which PA has a point",
        "N must be the same, with every smaller N proved infeasible.",
        _critical_sizes,
    ),
    Table("2", "II", "The static models, coarse and fine", f"{_COST_RULE} {_ERROR_RULE}", _static_models),
    Table(
        "3",
        "III",
        "The cuts that the dynamic methods need",
        f"Counts {_PATH_RULE} Only the paper's configuration is judged; our start shows what it saves.",
        _cut_counts,
    ),
    Table("4", "IV", "PR against DPR", f"{_COST_RULE} {_RATIO_RULE}", partial(_twins, "table4", "pr")),
    Table("5", "V", "QPR against DQPR", f"{_COST_RULE} {_RATIO_RULE}", partial(_twins, "table5", "qpr")),
    Table(
        "6",
        "VI",
        "What a warm start gains",
        f"Gaps and shares of time {_PATH_RULE} {_RATIO_RULE} PA has N = 128 like the others, since the paper's cold "
        "time for it here is Table II's at that N.",
        _warm_starts,
    ),
    Table("7", "VII", "Conic errors before and after polishing", _ERROR_RULE, _polishing),
    Table(
        "figure",
        "figure",
        "Time against conic error",
        f"The paper gives no numbers for its markers, so only those that its text quotes are judged. "
        f"K = 1, 3 and 5 are N = 8, 32 and 128, and PA is given the same N. {_ERROR_RULE}",
        _time_against_error,
    ),
)
