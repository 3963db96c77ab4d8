"""Hypothesis strategies for awkward names, numbers and damaged files."""

import unicodedata

from hypothesis import strategies as st

NAMES = (
    st.text("ab é语=+-@#'\"<>/\\,;|*()1.", min_size=1, max_size=6)
    .map(lambda name: unicodedata.normalize("NFC", name).strip())
    .filter(bool)
)
FLOATS = st.floats(allow_nan=False, allow_infinity=False)
SECONDS = st.floats(0, 1e5)


@st.composite
def damaged(draw, samples):
    """Draw one of the `samples`, with a few stretches of its bytes replaced."""
    content = bytearray(draw(st.sampled_from(samples)))
    pieces = st.binary(max_size=4) | st.sampled_from([bytes([c]) for c in b'\t\n ,;"*:#-e0\xff'])
    for _ in range(draw(st.integers(0, 4))):
        start, piece = draw(st.integers(0, len(content))), draw(pieces)
        content[start : start + draw(st.sampled_from([len(piece), 0, 1]))] = piece
    return bytes(content)
