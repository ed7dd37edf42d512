"""The other matchers. These modules run in the peers' own Python environment, and never import pif."""
