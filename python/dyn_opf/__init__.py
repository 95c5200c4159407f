"""AC optimal power flow with a proven lower bound."""
