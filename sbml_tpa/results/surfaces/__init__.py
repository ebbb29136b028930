"""Numbers as functions of the varied parameters."""
