"""From values at some parameter points to a function over the whole box."""
