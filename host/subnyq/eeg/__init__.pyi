from .codecs import Codec as Codec
from .codecs import compress as compress
from .codecs import read_codec as read_codec
from .codecs import recover as recover
from .codecs import write_codec as write_codec
from .competition import read_competition as read_competition
from .spelling import speller as speller
from .training import train as train
