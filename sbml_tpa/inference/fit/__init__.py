"""The best parameters for some data, with their profile intervals."""
