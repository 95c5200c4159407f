# Angles here are in half turns, so that `cospi` and `sinpi` give exact zeros on the axes.

"A point may miss its pyramid by this much times max(1, z), just under what the audit allows."
const PYRAMID_TOLERANCE = 4.0e-7

"A point (x, y, z) near the cone ‖(x, y)‖ = z, in numbers or in affine expressions."
struct Triple{T}
    x::T
    y::T
    z::T
end

"""
A cone surface cut into 2^(`folds` + 2) equal wedges, with an edge along the x axis.

In all three shapes a point lies on or beyond the chord of its wedge. Outside, `:pr` stops at
the tangents along the wedges' edges, `:qpr` at the cone, and `:pa` at the chords themselves.
No point has z above `height`.
"""
struct Pyramid
    shape::Symbol
    folds::Int
    height::Float64
end

"K-PA is the inner boundary of (K − 1)-PR, so it needs one fold fewer."
function pyramid_at(shape::Symbol, depth::Int, height::Float64)
    return Pyramid(shape, shape == :pa ? depth - 1 : depth, height)
end

"θ_k: the width of the sector that is left after fold k."
fold_angle(level::Int) = 0.5^(level + 1)

"The component of (x, y) in the direction `turn`."
along(triple::Triple, turn::Float64) = cospi(turn) * triple.x + sinpi(turn) * triple.y

"Not negative on the cone's side of the tangent that faces `turn`."
tangent_slack(triple::Triple, turn::Float64) = triple.z - along(triple, turn)

"Not negative on and beyond the chord of the wedge from `start` to `start + θ_level`."
function chord_slack(triple::Triple, start::Float64, level::Int)
    half = fold_angle(level) / 2
    return along(triple, start + half) - cospi(half) * triple.z
end

direction(point::Triple{Float64}) = atan(point.y, point.x) / pi

"The first edge of the wedge that holds `point`."
function wedge_start(point::Triple{Float64}, level::Int)
    return floor(direction(point) / fold_angle(level)) * fold_angle(level)
end

"The wedge edge nearest to `point`, in [0, 2). No other tangent is violated more."
function nearest_edge(point::Triple{Float64}, level::Int)
    return mod(round(direction(point) / fold_angle(level)) * fold_angle(level), 2.0)
end

allowance(point::Triple{Float64}) = PYRAMID_TOLERANCE * max(1.0, point.z)

function is_loose(point::Triple{Float64}, level::Int)
    return chord_slack(point, wedge_start(point, level), level) < -allowance(point)
end

function is_beyond_tangents(point::Triple{Float64}, level::Int)
    return tangent_slack(point, nearest_edge(point, level)) < -allowance(point)
end

"Whether `point` lies in `pyramid`."
function holds(pyramid::Pyramid, point::Triple{Float64})
    level = pyramid.folds
    is_loose(point, level) && return false
    if pyramid.shape == :pa
        return chord_slack(point, wedge_start(point, level), level) <= allowance(point)
    elseif pyramid.shape == :qpr
        return hypot(point.x, point.y) - point.z <= allowance(point)
    end
    return !is_beyond_tangents(point, level)
end

"The tangents along both edges of the wedge that holds `point`."
function add_edge_tangents!(program::Program, triple::Triple, point::Triple, level::Int)
    start = wedge_start(point, level)
    require_nonnegative!(program, tangent_slack(triple, start))
    require_nonnegative!(program, tangent_slack(triple, start + fold_angle(level)))
    return nothing
end

"The linear rows that keep `triple` in the wedge of `pyramid` that holds `point`."
function fix_wedge!(program::Program, triple::Triple, point::Triple, pyramid::Pyramid)
    add_edge_tangents!(program, triple, point, pyramid.folds)
    chord = chord_slack(triple, wedge_start(point, pyramid.folds), pyramid.folds)
    if pyramid.shape == :pa
        require_zero!(program, chord)
    else
        require_nonnegative!(program, chord)
    end
    return nothing
end

"‖(x, y)‖ ≤ z."
function add_cone!(program::Program, triple::Triple)
    entries = [triple.z, triple.x, triple.y]
    JuMP.@constraint(program.model, entries in JuMP.SecondOrderCone())
    return nothing
end
