"""The options for reading a line layer. They are apart from the reader so that a warm start does not import it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LayerOptions:
    """The columns of a GeoJSON, GeoPackage or shapefile map. One left as None is looked for under its usual names."""

    id_column: str | None = None
    oneway_column: str | None = None
    speed_column: str | None = None
    speed_unit: str | None = None
    class_column: str | None = None
    layer: str | None = None
