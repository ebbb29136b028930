"""One fit for each of many genes."""
