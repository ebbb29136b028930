"""The fast solve: an adapted space, a reduced basis and Chebyshev nodes."""
