"""SBML, Antimony, Tellurium, ttpy and count files, in and out."""
