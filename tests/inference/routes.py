"""The two routes of an analysis: exact solves of the master equation, or the train alone."""

from dataclasses import replace


def train_alone(solution):
    """The same numbers as a Fokker-Planck solution, for which there are no exact solves."""
    return replace(solution, equation="cfpe")
