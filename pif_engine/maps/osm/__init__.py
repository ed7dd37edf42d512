"""Reads OpenStreetMap data as PBF, XML or JSON."""
