"""Wide boxes: solves at nodes, each on counts of its own, and marginals that move between them."""
