"""A system's motion: the ODE, its steady states and linear noise, and Gillespie's simulation."""
