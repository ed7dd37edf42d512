"""Compiles the lines that a reader found into roads, links, turns and an R-tree. Start at stages.py.

A country has millions of each, so every stage works on arrays, and makes its temporary ones for a piece at a time.
"""
