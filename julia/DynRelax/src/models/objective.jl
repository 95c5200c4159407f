"Minimise the cost of the injections `p`."
function add_objective!(program::Program, units::Vector{Unit}, p::Vector{JuMP.VariableRef})
    linear, squares = zero(JuMP.AffExpr), zero(JuMP.QuadExpr)
    for (unit, output) in zip(units, p)
        JuMP.add_to_expression!(linear, add_lines!(program, unit.cost, output))
        if unit.cost.quadratic != 0
            JuMP.add_to_expression!(squares, unit.cost.quadratic * output * output)
        end
    end
    # GLPK refuses a quadratic objective even when it has no square in it.
    objective = any(is_quadratic, units) ? linear + squares : linear
    JuMP.set_objective(program.model, MOI.MIN_SENSE, objective)
    return nothing
end

is_quadratic(unit::Unit) = unit.cost.quadratic != 0

"An expression that minimising presses down on the greatest of the cost's lines."
function add_lines!(program::Program, cost::Cost, output::JuMP.VariableRef)
    length(cost.lines) == 1 && return height_at(only(cost.lines), output)
    greatest = add_variable!(program, -Inf, Inf)
    add_rule!(program, greatest, known -> greatest_line(cost, known[output]))
    for line in cost.lines
        require_nonnegative!(program, greatest - height_at(line, output))
    end
    return 1.0 * greatest
end
