using Test

import DynRelax

# Taken through DynRelax, so that the tests also run where it is the only direct dependency.
const Ipopt = DynRelax.Ipopt
const JSON = DynRelax.JSON
const JuMP = DynRelax.JuMP
const PowerModels = DynRelax.PowerModels

PowerModels.silence()

include("networks.jl")
include("cones.jl")
include("methods.jl")
