"""The linear noise approximation: a normal law about the ODE's one stable steady state."""
