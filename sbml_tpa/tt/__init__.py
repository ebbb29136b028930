"""Tensor trains: algebra, rounding, cross approximation and AMEn. Knows no chemistry."""
