"""The model file: versioned JSON, described by schemas/model.json."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import orjson

from pif_engine.errors import PifError
from pif_engine.io.text import marked_text
from pif_engine.model.doubts import DOUBTS
from pif_engine.model.features import FEATURES
from pif_engine.model.local import LocalKnowledge, read_local
from pif_engine.model.parameters import BACKWARD_TREATMENTS, Model
from pif_engine.model.presets import PRESETS
from pif_engine.model.values import checked_number, checked_numbers

FORMAT, VERSION = "pif-model", 3

RANGES: dict[str, tuple[float, float]] = {
    "sigma_m": (0.01, 1000),
    "max_sigma_m": (0.01, 1000),
    "tail_dof": (0.1, 1000),
    "heading_sigma_deg": (1, 180),
    "independent_after_m": (0, 1000),
    "standing_radius_m": (0, 200),
    "offset_memory_seconds": (0, 1000),
    "lane_width_m": (0, 10),
    "tunnel_fix_cost": (0, 20),
    "interval_exponent": (0, 2),
    "interval_offset_seconds": (0.1, 1000),
    "error_memory_seconds": (0.1, 1000),
    "radius_m": (1, 2000),
    "off_road_m": (1, 2000),
    "max_states": (1, 512),
    "grid_m": (0.5, 1000),
    "max_speed_mps": (1, 200),
    "paths_per_state": (1, 64),
    "beam": (0, 1e12),
    "path_beam": (0, 1e12),
    "search_greed": (1, 5),
    "max_gap_seconds": (1, 86_400),
    "max_outliers": (0, 30),
    "min_lag_seconds": (0, 3600),
    "stub_m": (0, 100),
    "lagging_cost": (0, 20),
}
MAX_WEIGHT = 10_000
_NAMED_WEIGHTS = {"weights": ("feature", FEATURES, MAX_WEIGHT), "doubts": ("doubt", DOUBTS, 0)}


def load_model(source: str | os.PathLike[str] | Model = "default") -> Model:
    """Returns the preset of this name, or the model in the file at this path."""
    if isinstance(source, Model):
        return model_from_json(model_to_json(source))
    if isinstance(source, str) and source in PRESETS:
        return PRESETS[source]
    try:
        return model_from_json(Path(source).read_bytes())
    except FileNotFoundError:
        raise PifError(f"model {str(source)!r} is neither a file nor one of {', '.join(PRESETS)}") from None
    except OSError as error:
        raise PifError(f"cannot read the model file {source}: {error.strerror}") from error
    except PifError as error:
        raise PifError(f"{source}: {error}") from None


def with_max_gap(model: Model, max_gap_seconds: float | None) -> Model:
    """Returns the model with this longest gap. None keeps the model's own."""
    if max_gap_seconds is None:
        return model
    return replace(model, max_gap_seconds=_checked("max_gap_seconds", max_gap_seconds))


def model_to_json(model: Model) -> bytes:
    document = {"format": FORMAT, "version": VERSION, **vars(model), "local": vars(model.local)}
    return orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY)


def model_from_json(text: bytes) -> Model:
    try:
        document = orjson.loads(marked_text(text))
    except (orjson.JSONDecodeError, UnicodeDecodeError) as error:
        raise PifError(f"the model is not JSON: {error}") from None
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise PifError(f'a model file is a JSON object with "format": "{FORMAT}"')
    if (version := document.pop("version", None)) not in (1, 2, VERSION):
        raise PifError(f"the model has format version {version!r}, and this pif reads up to {VERSION}")
    model = Model(**{name: _checked(name, value) for name, value in document.items()})
    return _from_version_1(model) if version == 1 else model


def _from_version_1(model: Model) -> Model:
    """Converts a version 1 model. Its `max_outliers` switched on fixed rules, which the default's doubts replace."""
    if model.max_outliers == 0:
        return model
    default = PRESETS["default"]
    u_turn_ratio = model.weights.get("u_turns", 0.0) / default.weights["u_turns"]
    added = {
        "surge": default.weights["surge"],
        "u_turns_after_stop": u_turn_ratio * default.weights["u_turns_after_stop"],
    }
    return replace(model, weights={**added, **model.weights}, doubts=model.doubts or default.doubts)


def model_fingerprint(model: Model) -> bytes:
    """Returns a digest that is the same for models that give the same results, whatever they are called.

    Fields at their usual value are left out, so that a release that adds one restarts no trajectory.
    """
    model, usual = load_model(model), vars(Model(name=model.name))
    document = {name: value for name, value in vars(model).items() if value != usual[name]}
    document["local"] = {name: values for name, values in vars(model.local).items() if values}
    return hashlib.sha256(orjson.dumps(document, option=orjson.OPT_SORT_KEYS)).digest()


def _checked(name: str, value: Any) -> Any:
    if name not in Model.__dataclass_fields__:
        raise PifError(f"the model has an unknown field {name!r}")
    usual = getattr(Model(), name)
    if name in RANGES:
        if value is None and usual is None:
            return None
        number = checked_number(name, value, *RANGES[name])
        if isinstance(usual, int) and not number.is_integer():
            raise PifError(f"the model's {name} must be a whole number, not {value}")
        return int(number) if isinstance(usual, int) else number
    if isinstance(usual, LocalKnowledge):
        return read_local(value)
    if name in _NAMED_WEIGHTS:
        kind, known, most = _NAMED_WEIGHTS[name]
        weights = checked_numbers(name, value, -MAX_WEIGHT, most)
        if unknown := weights.keys() - known:
            raise PifError(f"the model has an unknown {kind} {min(unknown)!r}: choose from {', '.join(known)}")
        return weights
    if type(value) is not type(usual):
        raise PifError(f"the model's {name} must be {'true or false' if isinstance(usual, bool) else 'text'}")
    if name == "backward" and value not in BACKWARD_TREATMENTS:
        raise PifError(f"the model's backward must be one of {', '.join(BACKWARD_TREATMENTS)}, not {value!r}")
    return value
