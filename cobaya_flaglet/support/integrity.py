"""Finding damage in our HDF5 files. HDF5's own checksums leave out text, and the index of an array's chunks.

So a file ends with a mark and the SHA-256 of its content. They lie past what HDF5 counts as the file: any
reader passes over them, and HDF5 cuts them off when the file is edited on purpose. Each function here that
finds damage raises a ValueError.
"""

import hashlib
import io
import re
import struct
from typing import Any, BinaryIO

import h5py

_MARK = b"cobaya-flaglet sha256:"
_SUPERBLOCK = 48  # left out: it has its own checksum, and changes while the file is open for writing
_BLOCK = 2**20


def trailer(content: memoryview) -> bytes:
    """What is written after a file's content."""
    return _MARK + hashlib.sha256(content[_SUPERBLOCK:]).digest()


def verify_digest(stream: BinaryIO) -> bool:
    """Check the file against its digest, and return whether it has one."""
    digest = hashlib.sha256()
    length = stream.seek(max(0, stream.seek(0, io.SEEK_END) - len(_MARK) - digest.digest_size))
    end = stream.read()
    if sum(ours != found for ours, found in zip(_MARK, end, strict=False)) > 2 or length == 0:
        return False
    stream.seek(_SUPERBLOCK)
    for start in range(_SUPERBLOCK, length, _BLOCK):
        digest.update(stream.read(min(_BLOCK, length - start)))
    if end != _MARK + digest.digest():
        raise ValueError("it does not match its digest")
    return True


def check_heaps(head: bytes) -> None:
    """Check the lengths in the heaps of text of a file that has no digest.

    HDF5 would loop for ever on a wrong length.
    """
    for heap in re.finditer(rb"GCOL\x01\0\0\0(.{8})", head, re.DOTALL):
        position, end = heap.end(), heap.start() + int.from_bytes(heap[1], "little")
        while position + 16 <= min(end, len(head)):
            index, size = struct.unpack_from("<H6xQ", head, position)
            stride = 16 + -(-size // 8) * 8 if index else size  # index 0 is the free space
            position += stride
            if stride == 0 or position > end:
                raise ValueError("its text has the wrong length")


def check_chunks(name: str, item: Any) -> None:
    """Check that no chunk of an array is missing, in a file that has no digest.

    HDF5 would silently give zeros for a chunk that its index has lost.
    """
    if isinstance(item, h5py.Dataset) and item.fletcher32 and item.size:
        for chunk in item.iter_chunks():
            skipped_filters, _ = item.id.read_direct_chunk(tuple(axis.start for axis in chunk))
            if skipped_filters:
                raise ValueError(f"{name} has lost its checksum")
