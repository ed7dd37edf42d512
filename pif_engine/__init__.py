"""The path inference filter as a library."""
