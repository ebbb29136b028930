"""Branches of steady states and of limit cycles along one parameter."""
