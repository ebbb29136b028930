"""How strongly a statistic, or the whole distribution, responds to a parameter."""
