"""Tensor trains: algebra, rounding, cross approximation, AMEn and its GMRES. Knows no chemistry."""
