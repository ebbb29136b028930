"""Where the distribution and the ODE change their character."""
