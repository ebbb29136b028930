"""From solves at some parameter points to a function over the box: nodes, fits and checks."""
