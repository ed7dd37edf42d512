"""Finds where a map is wrong, from a fleet's matched steps. docs/map-check.md explains the rules and the confidence."""
