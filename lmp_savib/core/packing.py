"""This module compresses the chunks of the run file, and shares that work among ranks when there is much of it.

It does what HDF5's own filters would, but loads no HDF5, which only the root needs.
"""

import math
import zlib
from typing import NamedTuple

import numpy as np

from .ranks import Ranks

ROWS_FOR_OWN_CODE = 1000  # from this many rows in a chunk, a Huffman code for each byte of a row saves space
LEAST_SHARED_CHUNKS = 16  # fewer are compressed sooner than they are sent


class Chunk(NamedTuple):
    """A chunk holds the raw bytes of some rows of a table, which HDF5 stores and compresses together."""

    data: bytes
    rows: int


Packed = dict[Chunk, bytes]


def compressed(chunk: Chunk) -> bytes:
    """Return a chunk as HDF5's shuffle and deflate filters would store it.

    The shuffle puts like bytes of all rows side by side. Runs of equal bytes are then all that is worth searching for.
    """
    shuffled = np.ascontiguousarray(np.frombuffer(chunk.data, np.uint8).reshape(chunk.rows, -1).T)
    deflater = zlib.compressobj(1, wbits=13, memLevel=7, strategy=zlib.Z_RLE)
    if chunk.rows < ROWS_FOR_OWN_CODE:
        return deflater.compress(shuffled.data) + deflater.flush()
    return b"".join(deflater.compress(part) + deflater.flush(zlib.Z_BLOCK) for part in shuffled) + deflater.flush()


def pack_on_ranks(chunks: list[Chunk], ranks: Ranks) -> Packed:
    """Compress the root's ``chunks`` on several ranks, and return them on the root. Collective.

    If there are too few to be worth sending, the result is empty and the root compresses them itself.
    """
    count = ranks.broadcast(min(ranks.size, 2 * math.isqrt(len(chunks))) * (len(chunks) >= LEAST_SHARED_CHUNKS))
    if count < 2:
        return {}
    own = ranks.exchange_objects({rank: chunks[rank::count] for rank in range(count * ranks.is_root)})
    shares = ranks.gather_numbered({ranks.rank: list(map(compressed, own[0]))} if own else {})
    return {chunk: shares[place % count][place // count] for place, chunk in enumerate(chunks)}
