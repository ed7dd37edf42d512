"""Compares the checkout with earlier commits of pif, to find what an upgrade would make worse."""
