"""How `tol` is shared among the sources of error."""

from typing import NamedTuple


class Budget(NamedTuple):
    """The L1 error that each part of an `ErrorEstimate` may have. A method that has no use for
    one part, or finds it cheap, gives its room to another."""

    tol: float
    discretisation: float  # of the species' bases, on their domain
    interpolation: float  # in the parameters
    rounding: float  # of the train
    algebraic: float  # what an iterative solve leaves
    truncation: float  # the probability outside the first domain
    bounds: float  # the most that the user's bounds may cut off; the others then share the rest

    @classmethod
    def of(cls, tol: float) -> "Budget":
        """The first three leave 0.15 of `tol` for what a check finds beyond them."""
        return cls(tol, 0.35 * tol, 0.47 * tol, 0.03 * tol, 0.02 * tol, 1e-3 * tol, 0.75 * tol)

    def split(self, **shares: float) -> "Budget":
        """With these shares of `tol` in place of the standard ones."""
        return self._replace(**{part: share * self.tol for part, share in shares.items()})
