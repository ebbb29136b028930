"""Bases for each axis, the domain, and the operators of the CME and the CFPE."""
