"""p(x, t | k): marginals and moments that are piecewise polynomials in time."""
