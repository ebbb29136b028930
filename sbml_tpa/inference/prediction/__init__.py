"""p and its derivatives at the parameter points that a search visits."""
