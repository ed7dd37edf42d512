"""How a request fails: with one of OSRM's codes, and a message that names the cause."""

from http import HTTPStatus
from typing import Literal

from pif_engine.errors import PifError

RefusalCode = Literal[
    "InvalidUrl",
    "InvalidService",
    "InvalidVersion",
    "InvalidMethod",
    "InvalidContentType",
    "InvalidQuery",
    "InvalidOptions",
    "InvalidValue",
    "NoSegment",
    "NoMatch",
    "TooBig",
    # OSRM has no codes for these.
    "InvalidHost",
    "TooSlow",
    "TooBusy",
]


class Refusal(PifError):
    """OSRM's clients expect status 400 with nearly every code, so that is the default."""

    def __init__(self, code: RefusalCode, message: str, status: HTTPStatus = HTTPStatus.BAD_REQUEST) -> None:
        super().__init__(message)
        self.code = code
        self.status = status
