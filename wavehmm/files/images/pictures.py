"""Pictures: telling their formats apart, and reading PNG, BMP and Netpbm."""

import re
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from wavehmm.files.images.decoding import Room, blurred, decoding
from wavehmm.files.images.pages import Pages
from wavehmm.files.images.tiff import read_tiff
from wavehmm.files.reading import BadFile

_PNG = b"\x89PNG\r\n\x1a\n"
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_TEXTS_WITH_ORIENTATION = (b"XML:com.adobe.xmp", b"Raw profile type exif")
_LONGEST_TEXT = 2**26


def reader_of(start: bytes) -> Callable[[Path, Room], Pages] | None:
    """The reader for a picture that starts so."""
    if start.startswith(_PNG[:4]):
        return _read_png
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return read_tiff
    if start.startswith(b"BM") and start[15:18] == bytes(3):
        return _read_bmp
    if re.match(rb"P[1-6]\s+[#\d]", start):
        return _read_netpbm
    if start.startswith(b"\xff\xd8"):
        raise blurred("is a JPEG")
    return None


def _read_png(path: Path, room: Room) -> Pages:
    """Pillow would cut 16-bit colours to 8 bits, and takes long metadata for damage."""
    import imagecodecs

    kept, metadata, resolution = [_PNG], {}, ()
    with decoding("PNG"), path.open("rb") as file:
        for kind, chunk in _png_chunks(file):
            content = chunk[8:-4]
            if kind in _PIXEL_CHUNKS:
                kept.append(chunk)
            if kind == b"IHDR":
                *shape, bits, colour_type = struct.unpack_from(">IIBB", content)
                room(tuple(shape))
            elif kind == b"acTL" and int.from_bytes(content[:4]) > 1:
                raise BadFile("is an animated PNG. Save one frame as PNG, or all as a TIFF stack")
            elif kind == b"pHYs":
                resolution = struct.unpack_from(">II", content)
            elif kind == b"eXIf":
                metadata["exif"] = content
            elif kind in (b"tEXt", b"zTXt", b"iTXt") and content.startswith(_TEXTS_WITH_ORIENTATION):
                metadata |= _png_text(kind, content)
        pixels = np.atleast_3d(imagecodecs.png_decode(b"".join(kept)))
        if (bits, colour_type, pixels.shape[-1]) == (1, 0, 1):
            pixels = pixels != 0
        return Pages.displayed(pixels[np.newaxis], _orientation(metadata), resolution)


def _png_chunks(file: BinaryIO) -> Iterator[tuple[bytes, bytes]]:
    """The kind of each chunk, and the whole chunk with its length and checksum."""
    if file.read(len(_PNG)) != _PNG:
        raise ValueError("its signature is wrong")
    kind = b""
    while kind != b"IEND":
        head = file.read(8)
        kind, chunk = head[4:], head + file.read(int.from_bytes(head[:4]) + 4)
        if len(chunk) < 12 or zlib.crc32(chunk[4:-4]) != int.from_bytes(chunk[-4:]):
            raise ValueError("a chunk does not match its checksum")
        yield kind, chunk


def _png_text(kind: bytes, content: bytes) -> dict[str, Any]:
    name, _, text = content.partition(b"\0")
    is_packed = kind == b"zTXt" or (kind == b"iTXt" and text[0] == 1)
    text = text[2:].split(b"\0", 2)[2] if kind == b"iTXt" else text[is_packed:]
    if is_packed:
        text = zlib.decompressobj().decompress(text, _LONGEST_TEXT)
    return {name.decode("latin-1"): text.decode("latin-1")}


def _orientation(metadata: dict[str, Any]) -> int:
    from PIL import ExifTags, Image

    holder = Image.Image()
    holder.info.update(metadata.items())
    return int(holder.getexif().get(ExifTags.Base.Orientation, 1))


def _read_bmp(path: Path, room: Room) -> Pages:
    from PIL import BmpImagePlugin

    with decoding("BMP"), BmpImagePlugin.BmpImageFile(path) as picture:
        room(picture.size)
        pixels = np.atleast_3d(np.asarray(picture.convert("RGB") if picture.mode == "P" else picture))
        return Pages.displayed(pixels[np.newaxis], resolution=picture.info.get("dpi", ()))


def _read_netpbm(path: Path, room: Room) -> Pages:
    from PIL import PpmImagePlugin

    with decoding("PGM"), PpmImagePlugin.PpmImageFile(path) as picture:
        room(picture.size)
        decoder, _, _, settings = picture.tile[0]
        pixels = np.atleast_3d(np.asarray(picture))
    if picture.mode in ("L", "I"):
        dtype, white = ("u1", 255) if picture.mode == "L" else ("u2", 65535)
        if decoder != "raw":  # Pillow has stretched the stored numbers, which may be labels, to full scale.
            assert isinstance(settings, tuple)
            pixels = np.rint(pixels * (settings[-1] / white))
        pixels = pixels.astype(dtype)
    return Pages.displayed(pixels[np.newaxis])
