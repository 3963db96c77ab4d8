"""Whole numbers, compressed as viewer.js unpacks them."""

import zlib
from base64 import b64encode

import numpy as np

from ..records import Array


def pack_integers(fields: Array) -> str:
    """Compress `fields`, an int32 array [fields, values], into base64 text for viewer.js.

    A field is one series of numbers, such as a map. Before zlib compresses it, it is written as its
    bytes per value, then all first bytes, all second bytes, and so on.
    The sign goes to the lowest bit, so that small numbers have zeros in their higher bytes.
    """
    packer, parts = zlib.compressobj(strategy=zlib.Z_RLE), []
    for values in fields:
        folded = ((values << 1) ^ (values >> 31)).astype("<u4")
        width = (int(folded.max()).bit_length() + 7) // 8
        planes = folded.view(np.uint8).reshape(-1, 4).T[:width]
        parts.append(packer.compress(bytes([width]) + planes.tobytes()))
    return b64encode(b"".join([*parts, packer.flush()])).decode()
