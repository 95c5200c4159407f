"""
The rotate-and-fold form of one pyramid: its columns are in the model, its rows not yet.

`levels[k + 1]` lists the expressions that fold k keeps at zero or above, its chord last.
Levels 0 to k together state k-PR.
"""
struct Folding
    levels::Vector{Vector{JuMP.AffExpr}}
    binaries::Vector{JuMP.VariableRef}
end

"The component of (x, y) a quarter turn ahead of the direction `turn`."
across(triple::Triple, turn::Float64) = cospi(turn) * triple.y - sinpi(turn) * triple.x

"A new variable in [0, `most`] that starts at |`argument`|."
function add_magnitude!(program::Program, argument::JuMP.AffExpr, most::Float64)
    magnitude = add_variable!(program, 0.0, most)
    add_rule!(program, magnitude, known -> abs(evaluate(known, argument)))
    return 1.0 * magnitude
end

"""
A new variable that the rows appended to the last level make equal to |`argument`|.

`most` bounds |`argument`|: it is the big M.
"""
function fold!(program::Program, folding::Folding, argument::JuMP.AffExpr, most::Float64)
    magnitude = add_magnitude!(program, argument, most)
    positive = JuMP.@variable(program.model, binary = true)
    add_rule!(program, positive, known -> evaluate(known, argument) >= 0 ? 1.0 : 0.0)
    push!(folding.binaries, positive)
    push!(
        last(folding.levels),
        magnitude - argument,
        magnitude + argument,
        2 * most * (1.0 - positive) - (magnitude - argument),
        2 * most * positive - (magnitude + argument),
    )
    return magnitude
end

"""
Create the columns of every fold of `pyramid`, and return the rows.

A lazy constraint cannot bring new columns, so even the dynamic methods create all of them.
"""
function add_folding!(program::Program, triple::Triple{JuMP.AffExpr}, pyramid::Pyramid)
    # The corners of PR stand outside the cone, where two tangents meet.
    radius = pyramid.height / cospi(fold_angle(pyramid.folds) / 2)
    folding = Folding([JuMP.AffExpr[]], JuMP.VariableRef[])
    g = fold!(program, folding, triple.x, radius)
    h = fold!(program, folding, triple.y, radius)
    folded = Triple(g, h, triple.z)
    push!(last(folding.levels), triple.z - g, triple.z - h, chord_slack(folded, 0.0, 0))
    for level in 1:pyramid.folds
        push!(folding.levels, JuMP.AffExpr[])
        turn = fold_angle(level)
        g = along(folded, turn)
        h = fold!(program, folding, across(folded, turn), radius * sinpi(turn))
        folded = Triple(g, h, triple.z)
        # With g ≤ z at every level, the tangent along the wedge's other edge follows.
        push!(last(folding.levels), triple.z - g, chord_slack(folded, 0.0, level))
    end
    return folding
end

"The rows of folds 0 to `level`; none for level −1."
function rows_through(folding::Folding, level::Int)
    return JuMP.AffExpr[row for rows in folding.levels[1:(level + 1)] for row in rows]
end

"A new variable that is at least |`argument`|."
function add_majorant!(program::Program, argument::JuMP.AffExpr)
    magnitude = add_magnitude!(program, argument, Inf)
    require_nonnegative!(program, magnitude - argument)
    require_nonnegative!(program, magnitude + argument)
    return magnitude
end

"""
Keep `triple` inside the 2^(`depth` + 2) tangents at the multiples of θ_depth.

The polygon is convex, so folding needs no binaries here, and takes O(depth) rows.
"""
function add_polygon!(program::Program, triple::Triple{JuMP.AffExpr}, depth::Int)
    g, h = add_majorant!(program, triple.x), add_majorant!(program, triple.y)
    folded = Triple(g, h, triple.z)
    for level in 1:depth
        turn = fold_angle(level)
        g, h = along(folded, turn), add_majorant!(program, across(folded, turn))
        folded = Triple(g, h, triple.z)
    end
    require_nonnegative!(program, tangent_slack(folded, 0.0))
    require_nonnegative!(program, tangent_slack(folded, fold_angle(depth)))
    return nothing
end
