"""Stiff oscillators, on a tube around simulated paths."""
