"""Check whether a file that failed to open is shorter than its own structure says, before blaming that."""

import struct
import zipfile
from pathlib import Path

_GDF_VALUE_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}
_FIF_FIRST_TAG = b"\0\0\0d"


def _read(path: Path, start: int, count: int) -> bytes:
    with path.open("rb") as stream:
        stream.seek(start)
        return stream.read(count)


def starts_with(path: Path, *marks: bytes) -> bool:
    return path.is_file() and _read(path, 0, 32).startswith(marks)


def matlab_is_cut(path: Path) -> bool:
    """Version 5 is a header of 128 bytes and variables that each state their size. Version 7.3 states its own."""
    size, header = path.stat().st_size, _read(path, 0, 128)
    if not header.startswith(b"MATLAB"):
        return False
    if (superblock := _read(path, 512, 48)).startswith(b"\x89HDF"):
        end_at = 40 if superblock[8:9] == b"\0" else 28
        return len(superblock) < 48 or int.from_bytes(superblock[end_at : end_at + 8], "little") > size
    position = 128
    while position + 8 <= size:
        position += 8 + int.from_bytes(_read(path, position + 4, 4), "big" if header[-2:] == b"MI" else "little")
    return position != size


def archive_is_cut(path: Path) -> bool:
    """A zip archive lists its members at its end."""
    return starts_with(path, b"PK") and not zipfile.is_zipfile(path)


def fif_is_cut(path: Path) -> bool:
    """FIF is a chain of tags, of which the last says that none follows."""
    if not starts_with(path, _FIF_FIRST_TAG):
        return False
    position = 0
    while len(tag := _read(path, position, 16)) == 16:
        size, following = struct.unpack(">8xii", tag)
        if following < 0 or size < 0 or 0 < following <= position:
            return False
        position = following or position + 16 + size
    return True


def gdf_is_cut(path: Path) -> bool:
    size, fixed = path.stat().st_size, _read(path, 0, 256)
    if not fixed.startswith(b"GDF") or size < 256:
        return fixed.startswith(b"GDF")
    is_old = fixed[4:5] == b"1"
    records, channels = struct.unpack_from("<q8xH", fixed, 236)
    header_bytes = struct.unpack_from("<q", fixed, 184)[0] if is_old else 256 * struct.unpack_from("<H", fixed, 184)[0]
    if size < max(header_bytes, 256 * (channels + 1)):
        return True
    layout = struct.unpack(f"<{2 * channels}I", _read(path, 256 + 216 * channels, 8 * channels))
    values = zip(layout[:channels], layout[channels:], strict=True)
    end = max(header_bytes + records * sum(count * _GDF_VALUE_BYTES.get(kind, 0) for count, kind in values), 0)
    if size <= end:
        return size < end
    table = _read(path, end, 8)
    events = int.from_bytes(table[4:8] if is_old else table[1:4], "little")
    return size < end + 8 + events * (12 if table[0] == 3 else 6)


def egi_is_cut(path: Path) -> bool:
    size, header = path.stat().st_size, _read(path, 0, 36)
    if size < 36:
        return True
    version, channels, samples, codes = struct.unpack(">i18xh6xih", header)
    value_bytes = {2: 2, 4: 4, 6: 8}.get(version, 0)
    return bool(value_bytes) and size < 36 + 4 * codes + samples * (channels + codes) * value_bytes
