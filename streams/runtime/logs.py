"""Logs on standard error, as text or as one JSON object a line."""

import json
import logging
import time
from datetime import UTC, datetime

from pif_engine import __version__
from streams.runtime.settings import RuntimeSettings

_REPEAT_S = 10.0
_WARNING_INTERVAL_S = 60.0

_warned_at: dict[str, float] = {}


def warn_now_and_then(kind: str, message: str, error: BaseException | None = None) -> None:
    now = time.monotonic()
    if kind not in _warned_at or now - _warned_at[kind] >= _WARNING_INTERVAL_S:
        _warned_at[kind] = now
        logging.getLogger("pif").warning("%s", message, exc_info=error)


def start_log(settings: RuntimeSettings, command: str) -> None:
    """Makes the first line of a service's log say which pif wrote it.

    That line waits until there is something else to log, so a command that cannot start prints only its error.
    """
    configure_logs(settings.log_format, settings.log_level, "supervisor")
    [handler] = logging.root.handlers

    def announce(record: logging.LogRecord) -> bool:
        handler.removeFilter(announce)
        logging.getLogger("pif").info("pif %s starts `pif %s`", __version__, command)
        return True

    handler.addFilter(announce)


def configure_logs(log_format: str, level: str, process: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(log_format == "json", process))
    handler.addFilter(_RepeatFilter())
    # Libraries log every step of a rebalance as news, and at debug level they log whole requests.
    logging.basicConfig(level=max(logging.WARNING, logging.getLevelNamesMapping()[level.upper()]), force=True)
    logging.root.handlers = [handler]
    logging.getLogger("pif").setLevel(level.upper())
    for routine in ("librdkafka", "faust.topics", "aiokafka.consumer.group_coordinator", "mode.timers"):
        logging.getLogger(routine).setLevel(logging.WARNING if level == "debug" else logging.CRITICAL)
    logging.captureWarnings(True)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, process: str) -> None:
        super().__init__()
        self._as_json, self._process = as_json, process

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), record.getMessage()
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            line = {"time": moment, "level": level, "process": self._process, "pid": record.process}
            return json.dumps(line | {"logger": record.name, "message": message} | ({"trace": trace} if trace else {}))
        printable = "".join(each if each.isprintable() else repr(each)[1:-1] for each in message)
        return f"{moment} {level} {self._process}: {printable}" + (f"\n{trace}" if trace else "")


class _RepeatFilter(logging.Filter):
    """While a broker is down, clients complain ten times a second. Lets each line of a library through now and then."""

    def __init__(self) -> None:
        super().__init__()
        self._shown_at: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place, now = (record.pathname, record.lineno), time.monotonic()
        if record.name != "pif" and now < self._shown_at.get(place, -_REPEAT_S) + _REPEAT_S:
            return False
        self._shown_at[place] = now
        return True
