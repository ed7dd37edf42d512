"""The error that bad input raises."""


class PifError(Exception):
    """Something the user can put right. The message names the cause in one line."""
