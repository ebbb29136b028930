"""The subcommands of `sbml-tpa`, one a file."""
