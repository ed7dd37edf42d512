"""Options that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

Command = Callable[..., Any]


def option_group(name: str, build: Command) -> Callable[[Command], Command]:
    """Give a command the options of `build`, and pass it what `build` returns as its parameter `name`."""
    group = inspect.signature(build, eval_str=True).parameters

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_group(**values: Any) -> Any:
            built = build(**{option: values.pop(option) for option in group})
            return command(**values, **{name: built})

        own = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != name]
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *group.values())]
        with_group.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_group.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_group

    return decorate
