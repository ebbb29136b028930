"""Reaction networks: the import rules, conservation laws, and the reduction to a system."""
