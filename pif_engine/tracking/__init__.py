"""A vehicle's state and its step: lag, breaks, link times and state bytes."""
