"""What an axis stands for, whatever its basis."""

from enum import Enum


class Role(Enum):
    SPECIES = "species"  # summed over by a query
    PARAMETER = "parameter"  # held at a value by a query
    TIME = "time"  # held too, but no parameter of the model
