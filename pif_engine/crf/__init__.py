"""Inference on a lattice of states and paths. Nothing here knows about roads."""
