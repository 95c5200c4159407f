"Solve the cone relaxation."
function solve_socp!(search::Search)
    program, variables = base_program(search)
    point = run_solver!(search, program, variables)
    if point !== nothing
        # Inside a loose cone S is arbitrary; at its least, the first surface holds exactly.
        point.apparent .= hypot.(point.active_flow, point.reactive_flow)
        record!(search, point, "socp")
    end
    return nothing
end
