"""The kinds of fleet that a map can be read for."""

from typing import Literal, get_args

Profile = Literal["car", "bus", "any"]
PROFILES: tuple[Profile, ...] = get_args(Profile)
