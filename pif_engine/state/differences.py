"""A packed window as the differences between its 32-bit words and guesses of them, which are mostly 0 or small.

Most guesses are the same word of the row before. What follows from other fields, such as a fix's earth-centred place,
is guessed by computing it. One walk over the window serves both directions, so they cannot disagree about a guess. The
guesses are part of the stored format: changing one needs a new version in stored.py.
"""

from typing import NamedTuple

import numpy as np

from pif_engine.discovery.geometry import frame_at
from pif_engine.filter.records import LAYER, PATH, PENDING_FIX, STATE, TRACK
from pif_engine.jit import Record, new_record, subroutine
from pif_engine.jit.memory import copy_bytes
from pif_engine.state.packing import packed_size

_TRACK_WORDS, _LAYER_WORDS, _STATE_WORDS = TRACK.itemsize // 4, LAYER.itemsize // 4, STATE.itemsize // 4
_PATH_WORDS, _FIX_WORDS = PATH.itemsize // 4, PENDING_FIX.itemsize // 4
_COUNTS_START = _TRACK_WORDS - 5  # The track ends with the numbers of rows in the five arrays.
_STEPS_PER_DEGREE = 1e7
_LOOK_BACK_LINKS = 64

_PLACE = np.dtype([(name, "i8") for name in ("word", "difference")])


class Walk(NamedTuple):
    """A walk sets `words` from `differences` if it is restoring, and otherwise the other way round.

    `place` says how far it has come in each. The other records hold the guess for the next row of their kind.
    """

    is_restoring: bool
    words: np.ndarray
    differences: np.ndarray
    place: Record
    track: Record
    layer: Record
    state: Record
    path: Record
    fix: Record
    guessed_words: np.ndarray
    zeros: np.ndarray


def new_walk(is_restoring: bool, words: np.ndarray, most_differences: int) -> Walk:
    place, track, layer, state, path, fix = map(new_record, (_PLACE, TRACK, LAYER, STATE, PATH, PENDING_FIX))
    guessed_words, zeros = np.zeros((2, max(_TRACK_WORDS, _LAYER_WORDS)), np.int32)
    differences = np.zeros(most_differences + _TRACK_WORDS, np.int32)
    return Walk(is_restoring, words, differences, place, track, layer, state, path, fix, guessed_words, zeros)


@subroutine
def walk_window(walk: Walk, most_differences: int) -> int:
    """Walks the window at `walk.place.word`, and returns its number of differences.

    Returns 0, and stays there, if the window claims more than `most_differences`.
    """
    track, place, start = walk.track, walk.place, walk.place.word
    copy_bytes(track, 0, walk.zeros, 0, 4 * _TRACK_WORDS)
    place.difference = 0
    _carry_row(walk, start, track, _COUNTS_START, _TRACK_WORDS)
    least = min(track.layer_count, track.state_count, track.path_count, track.link_count, track.pending_count)
    if least < 0 or packed_size(track) // 4 + 2 * track.layer_count > most_differences:
        return 0
    at = _walk_layers(walk, start + _TRACK_WORDS)
    at = _walk_states(walk, at)
    at = _walk_paths(walk, at)
    at = _walk_links(walk, at)
    for _ in range(track.pending_count):
        at = _carry_row(walk, at, walk.layer, 0, _FIX_WORDS)
    newest = walk.layer
    track.last_ms = track.trajectory_ms = track.emitted_ms = newest.time_ms
    track.last_lat, track.last_lon = newest.lat, newest.lon
    track.emitted_x, track.emitted_y, track.emitted_z = newest.x, newest.y, newest.z
    track.last_speed, track.last_heading = newest.speed, newest.heading
    track.speed_weight = track.heading_weight = 1.0
    _carry_row(walk, start, track, 0, _COUNTS_START)
    place.word = at
    return place.difference


@subroutine
def _walk_layers(walk: Walk, at: int) -> int:
    layer, fix, lat_steps, lon_steps = walk.layer, walk.fix, 0, 0
    copy_bytes(layer, 0, walk.zeros, 0, 4 * _LAYER_WORDS)
    for index in range(walk.track.layer_count):
        # Most positions have at most seven decimals, and so follow exactly from a whole number of steps.
        if not walk.is_restoring:
            copy_bytes(fix, 0, walk.words, 4 * at, 4 * _FIX_WORDS)
        lat_steps = _carry(walk, round(fix.lat * _STEPS_PER_DEGREE), lat_steps)
        lon_steps = _carry(walk, round(fix.lon * _STEPS_PER_DEGREE), lon_steps)
        layer.lat, layer.lon = lat_steps / _STEPS_PER_DEGREE, lon_steps / _STEPS_PER_DEGREE
        _carry_row(walk, at, layer, 0, _FIX_WORDS)
        frame = frame_at(layer.lon, layer.lat)
        if index > 0:
            layer.hop_x, layer.hop_y, layer.hop_z = frame.x - layer.x, frame.y - layer.y, frame.z - layer.z
        layer.x, layer.y, layer.z = frame.x, frame.y, frame.z
        layer.stop_x, layer.stop_y, layer.stop_z = frame.x, frame.y, frame.z
        layer.first_state = _wrapped(layer.first_state + layer.state_count)
        layer.first_path = _wrapped(layer.first_path + layer.path_count)
        at = _carry_row(walk, at, layer, _FIX_WORDS, _LAYER_WORDS)
    return at


@subroutine
def _walk_states(walk: Walk, at: int) -> int:
    copy_bytes(walk.state, 0, walk.zeros, 0, 4 * _STATE_WORDS)
    for _ in range(walk.track.state_count):
        at = _carry_row(walk, at, walk.state, 0, _STATE_WORDS)
    return at


@subroutine
def _walk_paths(walk: Walk, at: int) -> int:
    path = walk.path
    copy_bytes(path, 0, walk.zeros, 0, 4 * _PATH_WORDS)
    for _ in range(walk.track.path_count):
        path.first_link = _wrapped(path.first_link + path.link_count)
        at = _carry_row(walk, at, path, 0, _PATH_WORDS)
    return at


@subroutine
def _walk_links(walk: Walk, start: int) -> int:
    """Paths share most of their links, so the guess is the link that last followed the link before this one."""
    links, end = walk.words, start + walk.track.link_count
    for at in range(start, end):
        guess = links[at - 1] if at > start else 0
        for earlier in range(at - 2, max(start, at - _LOOK_BACK_LINKS) - 1, -1):
            if links[earlier] == links[at - 1]:
                guess = links[earlier + 1]
                break
        links[at] = _carry(walk, links[at], guess)
    return end


@subroutine
def _carry_row(walk: Walk, row_start: int, guess: Record, first_word: int, end_word: int) -> int:
    """Carries some words of a row, and returns the word after them. The guess then holds their true values."""
    count, guessed = end_word - first_word, walk.guessed_words
    words, differences = walk.words[row_start + first_word :], walk.differences[walk.place.difference :]
    copy_bytes(guessed, 0, guess, 4 * first_word, 4 * count)
    for i in range(count):
        if walk.is_restoring:
            words[i] = _wrapped(guessed[i] + differences[i])
        else:
            differences[i] = _wrapped(words[i] - guessed[i])
    copy_bytes(guess, 4 * first_word, words, 0, 4 * count)
    walk.place.difference += count
    return row_start + end_word


@subroutine
def _carry(walk: Walk, word: int, guess: int) -> int:
    """Carries one word, and returns its true value. `word` means nothing in restoring."""
    at = walk.place.difference
    walk.place.difference += 1
    if not walk.is_restoring:
        walk.differences[at] = _wrapped(word - guess)
    return _wrapped(guess + walk.differences[at])


@subroutine
def _wrapped(number: int) -> int:
    """Returns the number's lowest 32 bits, with a sign."""
    return ((number + (1 << 31)) & 0xFFFFFFFF) - (1 << 31)
