"""Solve a case to a proved gap, check the point, and list the congested branches."""

import dyn_opf

case = dyn_opf.read_case("case118_ieee")
result = dyn_opf.solve(case, gap=1e-4)
print(f"{result.status}: the dispatch costs {result.objective:,.2f}, and none costs less than {result.bound:,.2f}")
print(dyn_opf.check(case, result))

for limit in result.binding:
    if limit.table == "branch":
        print(f"{limit.element} is full; one more {limit.unit} would save {limit.price:.2f} per hour")
