"""Starts the worker processes, restarts them, and reports their health."""
