"""Gives matched steps in one form, `Estimates`, whether the input was fixes or messages.

It also holds the rule for which steps count as traffic, and the writers of `pif match`.
"""
