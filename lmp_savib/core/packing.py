"""Compresses the chunks of the run file, on idle ranks where there are many. It loads no HDF5."""

import math
import zlib
from typing import NamedTuple

import numpy as np

from .ranks import Ranks

ROWS_FOR_OWN_CODE = 1000  # in a chunk, from which each byte of a row repays a Huffman code of its own
LEAST_SHARED_CHUNKS = 16


class Chunk(NamedTuple):
    data: bytes
    rows: int


Packed = dict[Chunk, bytes]


def compressed(chunk: Chunk) -> bytes:
    """Apply HDF5's shuffle and deflate. After the shuffle, runs are all there is to find."""
    shuffled = np.ascontiguousarray(np.frombuffer(chunk.data, np.uint8).reshape(chunk.rows, -1).T)
    deflater = zlib.compressobj(1, wbits=13, memLevel=7, strategy=zlib.Z_RLE)
    if chunk.rows < ROWS_FOR_OWN_CODE:
        return deflater.compress(shuffled.data) + deflater.flush()
    return b"".join(deflater.compress(part) + deflater.flush(zlib.Z_BLOCK) for part in shuffled) + deflater.flush()


def pack_on_ranks(chunks: list[Chunk], ranks: Ranks) -> Packed:
    """Collective. The root gives its ``chunks``, and gets them compressed if there are enough to share out."""
    count = ranks.broadcast(min(ranks.size, 2 * math.isqrt(len(chunks))) * (len(chunks) >= LEAST_SHARED_CHUNKS))
    if count < 2:
        return {}
    own = ranks.exchange_objects({rank: chunks[rank::count] for rank in range(count * ranks.is_root)})
    shares = ranks.gather_numbered({ranks.rank: list(map(compressed, own[0]))} if own else {})
    return {chunk: shares[place % count][place // count] for place, chunk in enumerate(chunks)}
