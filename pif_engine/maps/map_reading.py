"""The choices about a map that a command makes before it loads one."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from pif_engine.maps.source.layer_options import LayerOptions
from pif_engine.maps.source.profiles import Profile

if TYPE_CHECKING:
    from pif_engine.network.network import Network


@dataclass(frozen=True)
class MapReading:
    """This says how to read a map. It can be pickled for another process."""

    options: LayerOptions = field(default_factory=LayerOptions)
    profile: Profile = "car"

    def load(self, path: Path) -> "Network":
        from pif_engine.maps.load import load_map

        return load_map(path, self.options, profile=self.profile)
