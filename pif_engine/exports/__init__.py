"""Writes travel times and histories for other programs: GeoJSON, GeoParquet, CSV, OSRM and Valhalla."""
