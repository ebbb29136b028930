"""The parameter sets at which a statistic agrees with a measurement."""
