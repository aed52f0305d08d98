"""The codec's public names. They live in a lower package, because reading a capture needs them too."""

from subnyq.codec.captures import recover
from subnyq.codec.codec import Codec
from subnyq.codec.compression import compress
from subnyq.codec.storage import read_codec, write_codec

__all__ = ["Codec", "compress", "read_codec", "recover", "write_codec"]
