"""p(x, t | k): solves that follow the distribution through time, and a fit over the box."""
