"""The master equation of many species, by AMEn."""
