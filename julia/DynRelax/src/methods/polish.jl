"""
Fix the wedges of the best incumbent, restore the cones, and solve that SOCP.

Those wedges may hold no point of the cones; `polished` then stays `nothing`.
"""
function polish!(search::Search)
    isempty(search.incumbents) && return nothing
    network = search.network
    # GLPK takes no cones, so Ipopt stands in.
    smooth = search.solver isa GlpkSolver
    model = smooth ? ipopt_model(time_left(search, 1.0)) : new_model(search.solver, 0.0)
    restore! = smooth ? add_smooth_cone! : add_cone!
    program = Program(model)
    variables = add_branch_flow!(program, network)
    best = last(search.incumbents).point
    triples, points = surfaces(network, variables), surfaces(network, best)
    for (i, pyramid) in enumerate(search.pyramids)
        fix_wedge!(program, triples[i], points[i], pyramid)
        restore!(program, triples[i])
    end
    for (_, disc) in end_limits(network, variables)
        restore!(program, disc)
    end
    smooth && set_starts!(assign(program, variables, best))
    JuMP.set_time_limit_sec(model, time_left(search, 1.0))
    if converges!(model)
        point = raise_apparent!(read_point(JuMP.value, variables))
        search.polished = Incumbent(
            elapsed(search),
            "polish",
            total_cost(network, point),
            point,
        )
    end
    return nothing
end
