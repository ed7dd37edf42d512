"""`pif serve`: OSRM's match service and trip times over HTTP. It needs the `serve` extra."""
