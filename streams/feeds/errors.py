"""What a decoder raises besides PifError, which means that the whole message is unreadable."""

from pif_engine.errors import PifError
from pif_engine.fixes import Fix


class PartlyUnreadable(PifError):
    """A message of many vehicles in which some entries are bad. `fixes` holds the others."""

    def __init__(self, reason: str, fixes: list[Fix]) -> None:
        super().__init__(reason)
        self.fixes = fixes


class FeedUnavailable(Exception):
    """The Schema Registry is down or refuses us. The message may be good, so it must be read again later.

    This is no PifError, so that code which rejects unreadable messages cannot catch it by mistake.
    """
