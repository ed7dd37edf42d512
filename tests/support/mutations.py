"""Small random changes to bytes, for property tests."""

from hypothesis import strategies as st

_JSON_PIECES = [bytes([byte]) for byte in b'{}[]":,.-+eE019 \t\n\\\0\x7f\xc3'] + [b"null", b"true", b"\\u0041"]

mutations = st.lists(
    st.tuples(st.integers(0, 10_000), st.integers(0, 2), st.sampled_from(_JSON_PIECES) | st.binary(max_size=2)),
    max_size=3,
)
"""Each mutation is a place, a number of bytes to remove there, and the bytes to put in."""


def mutated(content, changes):
    content = bytearray(content)
    for place, removed_count, new in changes:
        at = place % (len(content) + 1)
        content[at : at + removed_count] = new
    return bytes(content)
