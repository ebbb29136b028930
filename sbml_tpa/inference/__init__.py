"""Parameters from counted cells: likelihood, moments, fits, posteriors and design."""
