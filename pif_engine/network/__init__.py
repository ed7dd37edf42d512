"""Road networks: importers, flat arrays, the R-tree and the compiled-map cache."""
