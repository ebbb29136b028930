"""Sparse LU, multigrid and the null vectors of Markov generators. Knows no chemistry."""
