"""Raise the load until no dispatch exists, and ask which limits stand in the way."""

import dyn_opf

base = dyn_opf.read_case("case14_ieee")
for scale in (1.0, 1.2, 1.4):
    result = dyn_opf.solve(base.with_loads(scale=scale))
    print(f"{scale:.0%} of the load: {result.status}")
    for limit in result.remedies:
        print(f"  {limit.element} needs {limit.name} {limit.value:.4g} {limit.unit}, and has {limit.limit:.4g}")
