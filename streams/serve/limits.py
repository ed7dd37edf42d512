"""How much the server takes on. It refuses what goes beyond this, and never queues it."""

from dataclasses import dataclass

from pif_engine.drives.user_routes import SPACING_M

_HEAD_BYTES_PER_COORDINATE = 64  # This leaves room for a timestamp, a radius and a bearing.
_LEAST_HEAD_BYTES = 64_000
_BODY_BYTES_PER_COORDINATE = 200  # This leaves room for every option, in indented JSON.
_LEAST_BODY_BYTES = 1_000_000


@dataclass(frozen=True)
class ServeLimits:
    max_coordinates: int
    max_requests: int
    upload_seconds: float = 10.0

    @property
    def max_head_bytes(self) -> int:
        """A request's head is its URL and its headers."""
        return max(_HEAD_BYTES_PER_COORDINATE * self.max_coordinates, _LEAST_HEAD_BYTES)

    @property
    def max_body_bytes(self) -> int:
        return max(_BODY_BYTES_PER_COORDINATE * self.max_coordinates, _LEAST_BODY_BYTES)

    @property
    def max_routes_m(self) -> float:
        """Routes are laid on the map as fixes at even distances, so this length is the work of the longest trace."""
        return SPACING_M * self.max_coordinates

    def description(self) -> str:
        return (
            f"A trace may have {self.max_coordinates:,} coordinates, a URL with its headers {self.max_head_bytes:,} "
            f"bytes, and a body {self.max_body_bytes:,} bytes. "
            f"The server takes {self.max_requests:,} requests at a time."
        )
