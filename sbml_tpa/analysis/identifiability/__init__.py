"""Which parameters the ODE, the mean and the higher moments determine."""
