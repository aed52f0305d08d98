"""EEG: compression by projection, and the P300 speller that judges it."""

from subnyq.analysis.eeg.speller import speller
from subnyq.analysis.eeg.training import train
from subnyq.analysis.eeg.transport import compress, recover
from subnyq.files.codec import read_codec, write_codec
from subnyq.files.competition import read_competition
from subnyq.recovery.codec import Codec

__all__ = ["Codec", "compress", "read_codec", "read_competition", "recover", "speller", "train", "write_codec"]
