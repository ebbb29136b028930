"""A system's motion: the ODE, its steady states and linear noise, simulation and pilot runs."""
