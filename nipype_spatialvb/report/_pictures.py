"""Encoding arrays as pictures in data URIs, which a page can hold inline."""

import io
from base64 import b64encode
from typing import Any

import numpy as np
from PIL import Image

from ..records import Array


def data_uri(content: bytes, kind: str) -> str:
    """Wrap an image file as a data URI. `kind` is its MIME subtype, such as ``png``."""
    return f"data:image/{kind};base64,{b64encode(content).decode()}"


def grey_picture(pixels: Array, lossy: bool) -> str:
    """Encode 8-bit greys, [rows, columns], as a data URI: JPEG if `lossy`, and else PNG."""
    image = Image.fromarray(np.ascontiguousarray(pixels))
    return _encoded(image, "jpeg", quality=85) if lossy else _encoded(image, "png")


def indexed_picture(shades: Array, colours: Array) -> str:
    """Encode `shades`, [rows, columns] of indices into the RGBA `colours`, as a PNG data URI."""
    image = Image.fromarray(np.ascontiguousarray(shades))
    image.putpalette(colours[:, :3].tobytes())
    return _encoded(image, "png", transparency=colours[:, 3].tobytes().rstrip(b"\xff"))


def _encoded(image: Image.Image, kind: str, **options: Any) -> str:
    """Save `image` in the format `kind`, with Pillow's `options`, as a data URI."""
    stream = io.BytesIO()
    image.save(stream, kind, **options)
    return data_uri(stream.getvalue(), kind)
