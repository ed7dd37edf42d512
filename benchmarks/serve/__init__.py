"""`pif serve` beside the real OSRM server."""
