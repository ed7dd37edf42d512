"""Learns a model from a fleet's own fixes. docs/models.md explains the methods, and how to use them."""
