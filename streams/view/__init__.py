"""The live map: a consumer of the output topics, what it remembers, and the server of the page."""
