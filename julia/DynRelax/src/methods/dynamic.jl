"A row counts as violated from here: above the solvers' tolerances, or it would come back."
const ROW_TOLERANCE = 2.0e-7
"Wider than the solvers' integrality tolerances, so that no candidate of theirs is missed."
const NEARLY_INTEGER = 1.0e-5

"What the callback works on. `tangents` holds the (surface, direction) of each outer cut."
struct Separator
    model::JuMP.Model
    variables::Variables
    triples::Vector{Triple{JuMP.AffExpr}}
    foldings::Vector{Folding}
    tangents::Set{Tuple{Int, Float64}}
end

"Solve DPR or DQPR: folds and tangents enter as lazy constraints, where points violate them."
function solve_dynamic!(search::Search)
    program, variables = base_program(search)
    triples = surfaces(search.network, variables)
    foldings = Folding[]
    for (i, triple) in enumerate(triples)
        pyramid = search.pyramids[i]
        push!(foldings, add_folding!(program, triple, pyramid))
        search.folds[i] = min(something(search.options.initial_depth, -1), pyramid.folds)
        for row in rows_through(foldings[i], search.folds[i])
            require_nonnegative!(program, row)
        end
    end
    is_conic(search.options) || seed_tangents!(search, program, triples)

    tangents = Set{Tuple{Int, Float64}}()
    separator = Separator(program.model, variables, triples, foldings, tangents)
    callback = data -> separate!(search, separator, data)
    JuMP.set_attribute(program.model, MOI.LazyConstraintCallback(), callback)
    finish_search!(search, run_solver!(search, program, variables))
    search.outer_cuts = length(tangents)
    return nothing
end

"Start each surface with the tangents along the axes, and those around the incumbent."
function seed_tangents!(search::Search, program::Program, triples::Vector)
    for triple in triples, turn in (0.0, 0.5, 1.0, 1.5)
        require_nonnegative!(program, tangent_slack(triple, turn))
    end
    isempty(search.incumbents) && return nothing
    points = surfaces(search.network, last(search.incumbents).point)
    for i in eachindex(triples)
        add_edge_tangents!(program, triples[i], points[i], search.pyramids[i].folds)
    end
    return nothing
end

"""
The lazy-constraint callback.

It never assumes that an earlier row is still there: GLPK keeps a lazy row only in the subtree
where it was added, and Gurobi may offer a point that violates one again.
"""
function separate!(search::Search, separator::Separator, data)
    admits_callback(search.solver, data) || return nothing
    lookup = variable -> JuMP.callback_value(data, variable)
    point = read_point(lookup, separator.variables)
    points = surfaces(search.network, point)
    candidate = all(folding -> is_integral(lookup, folding), separator.foldings)
    search.checks += Int(candidate)
    status = JuMP.callback_node_status(data, separator.model)
    if status == MOI.CALLBACK_NODE_STATUS_INTEGER && in_pyramids(search, point)
        record!(search, point, "search")
    end

    # Tangents come first, since they cost no binaries and often move the point for good.
    rows = is_conic(search.options) ?
        JuMP.AffExpr[] :
        outer_cuts!(search, separator, points)
    if isempty(rows)
        candidate && deepen_folds!(search, points)
        rows = inner_cuts(search, separator, points, lookup)
    end
    for row in rows
        MOI.submit(
            separator.model,
            MOI.LazyConstraint(data),
            JuMP.@build_constraint(row >= 0),
        )
    end
    return nothing
end

function is_integral(lookup::Function, folding::Folding)
    return all(bit -> min(lookup(bit), 1 - lookup(bit)) <= NEARLY_INTEGER, folding.binaries)
end

"The most violated tangent of each surface whose point lies outside its polygon."
function outer_cuts!(search::Search, separator::Separator, points::Vector{Triple{Float64}})
    rows = JuMP.AffExpr[]
    for (i, point) in enumerate(points)
        level = search.pyramids[i].folds
        if is_beyond_tangents(point, level)
            turn = nearest_edge(point, level)
            push!(separator.tangents, (i, turn))
            push!(rows, tangent_slack(separator.triples[i], turn))
        end
    end
    return rows
end

"Fold each surface at least to the first level whose chord its point lies inside."
function deepen_folds!(search::Search, points::Vector{Triple{Float64}})
    for (i, point) in enumerate(points)
        for level in 0:search.pyramids[i].folds
            if is_loose(point, level)
                search.folds[i] = max(search.folds[i], level)
                break
            end
        end
    end
    return nothing
end

"The violated rows of the folds in use, on each surface whose point lies inside its chord."
function inner_cuts(search::Search, separator::Separator, points::Vector, lookup::Function)
    rows = JuMP.AffExpr[]
    for (i, point) in enumerate(points)
        is_loose(point, search.pyramids[i].folds) || continue
        for row in rows_through(separator.foldings[i], search.folds[i])
            JuMP.value(lookup, row) < -ROW_TOLERANCE && push!(rows, row)
        end
    end
    return rows
end
