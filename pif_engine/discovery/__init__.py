"""Candidate states and candidate paths."""
