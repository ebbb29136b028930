"""The ways in which p(x | k) is held. Queries and analyses see only `layout.Layout`."""
