"A slope may fall by this share and still count as convex: rounding in its two points."
const SLOPE_ROUNDING = 1.0e-9

struct Line
    intercept::Float64
    slope::Float64
end

"A convex cost per hour of p in p.u.: `quadratic`·p² plus the greatest of `lines`."
struct Cost
    quadratic::Float64
    lines::Vector{Line}
end

no_cost() = Cost(0.0, [Line(0.0, 0.0)])

height_at(line::Line, p) = line.intercept + line.slope * p

greatest_line(cost::Cost, p::Float64) = maximum(line -> height_at(line, p), cost.lines)

cost_at(cost::Cost, p::Float64) = cost.quadratic * p^2 + greatest_line(cost, p)

"The same cost as a function of −p."
function mirrored(cost::Cost)
    return Cost(cost.quadratic, [Line(line.intercept, -line.slope) for line in cost.lines])
end

"The cost of a PowerModels generator or DC line, which messages call `label`."
function read_cost(element::AbstractDict, label::String, linear::Bool)
    haskey(element, "cost") || return no_cost()
    numbers = Float64[number for number in element["cost"]]
    if element["model"] == 1
        return piecewise_cost(numbers[1:2:end], numbers[2:2:end], label)
    end
    rising = vcat(reverse(numbers), zeros(3))
    if linear
        rising[3:end] .= 0.0
    end
    demand(all(iszero, rising[4:end]), "$label has a cost above degree two")
    demand(rising[3] >= 0, "$label has a cost that is not convex")
    return Cost(rising[3], [Line(rising[1], rising[2])])
end

"The curve through the points (x, y). Its end segments extend outwards."
function piecewise_cost(x::Vector{Float64}, y::Vector{Float64}, label::String)
    demand(
        length(x) >= 2 && all(step -> step > 0, diff(x)),
        "$label needs two or more cost points, in rising order",
    )
    slopes = diff(y) ./ diff(x)
    slack = SLOPE_ROUNDING * maximum(abs, slopes)
    demand(
        all(bend -> bend >= -slack, diff(slopes)),
        "$label has a cost that is not convex",
    )
    return Cost(0.0, [Line(y[i] - slope * x[i], slope) for (i, slope) in enumerate(slopes)])
end
