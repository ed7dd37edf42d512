"""Learns each link's usual time from days of steps, and times routes with it. docs/history.md explains the method."""
