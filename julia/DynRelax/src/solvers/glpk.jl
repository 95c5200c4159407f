"GLPK reports the size of its tree only during the search, so `nodes` keeps it."
mutable struct GlpkSolver
    nodes::Int
end

function new_model(::GlpkSolver, gap::Float64)
    model = JuMP.Model(() -> GLPK.Optimizer(; want_infeasibility_certificates = false))
    JuMP.set_silent(model)
    JuMP.set_attribute(model, "mip_gap", gap)
    # A fold is only as exact as its big M times the integrality tolerance.
    JuMP.set_attribute(model, "tol_int", 1.0e-8)
    # The rounding heuristic accepts points without showing them to the lazy callback.
    JuMP.set_attribute(model, "sr_heur", GLPK.GLP_OFF)
    return model
end

"GLPK has no start values, so `known` goes in as the first heuristic solution."
function prepare_search!(solver::GlpkSolver, model::JuMP.Model, known)
    pending = Ref(known !== nothing)
    function heuristic(data)
        admits_callback(solver, data) || return nothing
        if pending[]
            pending[] = false
            variables, numbers = collect(keys(known)), collect(values(known))
            MOI.submit(model, MOI.HeuristicSolution(data), variables, numbers)
        end
        return nothing
    end
    JuMP.set_attribute(model, MOI.HeuristicCallback(), heuristic)
    return nothing
end

"""
Stop the search if it runs on a presolved copy, whose columns are not the model's.

GLPK.jl turns presolve on by itself when its first simplex run does not end as optimal.
"""
function admits_callback(solver::GlpkSolver, data)
    if GLPK.glp_ios_get_prob(data.tree) != data.model.inner
        GLPK.glp_ios_terminate(data.tree)
        return false
    end
    total = Ref{Cint}(0)
    GLPK.glp_ios_tree_size(data.tree, C_NULL, C_NULL, total)
    solver.nodes = total[]
    return true
end

function reported_bound(::GlpkSolver, model::JuMP.Model)
    has_binaries(model) || return JuMP.objective_value(model)
    bound = JuMP.objective_bound(model)
    # Until the root is solved, GLPK.jl gives NaN or the most negative float.
    return bound > -floatmax(Float64) ? bound : -Inf
end

nodes_searched(solver::GlpkSolver, ::JuMP.Model) = solver.nodes
