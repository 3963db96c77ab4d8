"""Arrays as pictures that a page can hold."""

import io
from base64 import b64encode
from typing import Any

import numpy as np
from PIL import Image

from ..records import Array


def data_uri(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{b64encode(content).decode()}"


def grey_picture(pixels: Array, lossy: bool) -> str:
    image = Image.fromarray(np.ascontiguousarray(pixels))
    return _encoded(image, "jpeg", quality=85) if lossy else _encoded(image, "png")


def indexed_picture(shades: Array, colours: Array) -> str:
    """`colours` is [shades, 4], with the opacity last."""
    image = Image.fromarray(np.ascontiguousarray(shades))
    image.putpalette(colours[:, :3].tobytes())
    return _encoded(image, "png", transparency=colours[:, 3].tobytes().rstrip(b"\xff"))


def _encoded(image: Image.Image, kind: str, **options: Any) -> str:
    stream = io.BytesIO()
    image.save(stream, kind, **options)
    return data_uri(stream.getvalue(), kind)
