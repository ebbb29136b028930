"""Gillespie chains at nodes of the box, one fit through all of them, and a 95% bound."""
