"""The modes, craters and ridges of a marginal."""
