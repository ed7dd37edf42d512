"""Reads maps that are layers of lines: GeoJSON, GeoPackage, GeoParquet, shapefiles and Overture."""
