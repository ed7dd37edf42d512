"""Features, weights, presets and the model file."""
