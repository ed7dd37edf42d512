"""Holds a compiled road network: the flat arrays that the filter reads. maps/ makes one from a file."""
