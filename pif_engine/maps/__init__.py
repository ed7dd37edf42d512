"""Reads road maps and compiles them into networks. Start at load.py."""
