"""Holds what all map readers share: the form that they hand to the compiler, and the meaning of OSM's tags."""
