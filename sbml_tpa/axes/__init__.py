"""The axes of a solution. Each has a name, a role and a basis."""
