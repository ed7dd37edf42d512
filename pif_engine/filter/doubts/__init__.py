"""Adds the rare hypotheses to the lattice: a wrong fix, a wrong map, or a vehicle that is off the map."""
