"""The error that bad input raises."""


class PifError(Exception):
    """Something the user can put right. The message names the cause in one line."""


def extra_needed(name: str) -> str:
    """Advice for an error message. pif is not on PyPI, where its name may be someone else's."""
    return f"install pif with its {name} extra (in a checkout: pip install '.[{name}]')"
