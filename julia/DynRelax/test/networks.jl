function table(elements::Vector)
    return Dict{String, Any}(
        string(id) => Dict{String, Any}("index" => id, element...)
        for (id, element) in enumerate(elements)
    )
end

bus(kind::Int) = Dict{String, Any}("bus_type" => kind, "vmin" => 0.9, "vmax" => 1.1)

function load(at::Int, p::Float64, q::Float64)
    return Dict{String, Any}("load_bus" => at, "status" => 1, "pd" => p, "qd" => q)
end

function generator(at::Int, price::Float64)
    return Dict{String, Any}(
        "gen_bus" => at,
        "gen_status" => 1,
        "pmin" => 0.0,
        "pmax" => 3.0,
        "qmin" => -3.0,
        "qmax" => 3.0,
        "model" => 2,
        "ncost" => 2,
        "cost" => [price, 50.0],
    )
end

function branch(from::Int, to::Int; tap = 1.0, shift = 0.0)
    return Dict{String, Any}(
        "f_bus" => from,
        "t_bus" => to,
        "br_status" => 1,
        "br_r" => 0.02,
        "br_x" => 0.1,
        "g_fr" => 0.001,
        "b_fr" => 0.02,
        "g_to" => 0.002,
        "b_to" => 0.03,
        "tap" => tap,
        "shift" => shift,
        "rate_a" => 2.5,
        "angmin" => -0.5,
        "angmax" => 0.5,
    )
end

"""
Three buses in a row, with a transformer and a shunt. Without a cycle the surface model is the
AC model, so PowerModels gives its optimum. A negative `price` rewards losses, and so pulls
the relaxation inside its cones.
"""
function feeder(; price = 1000.0)
    shunt = Dict{String, Any}("shunt_bus" => 2, "status" => 1, "gs" => 0.01, "bs" => 0.05)
    return Dict{String, Any}(
        "per_unit" => true,
        "baseMVA" => 100.0,
        "bus" => table([bus(3), bus(1), bus(1)]),
        "load" => table([load(2, 0.5, 0.1), load(3, 0.6, 0.2)]),
        "shunt" => table([shunt]),
        "gen" => table([generator(1, price)]),
        "branch" => table([branch(1, 2; tap = 0.98, shift = 0.05), branch(3, 2)]),
        "dcline" => table([]),
        "storage" => table([]),
        "switch" => table([]),
    )
end

function ac_optimum(data::Dict{String, Any})
    ipopt = JuMP.optimizer_with_attributes(Ipopt.Optimizer, "print_level" => 0)
    result = PowerModels.solve_ac_opf(data, ipopt)
    result["termination_status"] == JuMP.LOCALLY_SOLVED || error("no AC optimum to compare")
    return result["objective"]
end
