"""Expression trees: how they are evaluated, differentiated, factored and separated."""
