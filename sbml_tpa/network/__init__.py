"""Reaction networks: rate laws, conservation laws and the deterministic limit."""
