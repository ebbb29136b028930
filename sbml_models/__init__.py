"""The reference models, as Antimony and SBML."""
