"""Turns paths into bytes, text, JSON or XML within one set of limits, for fixes and maps alike, and writes files."""
