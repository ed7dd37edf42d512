"""Learning a model from a fleet's own fixes. docs/training.md explains the methods."""
