"""Three channels of simulated EEG at 250 Hz. The test recording ends in a partial segment."""

from subnyq.codec.segments import training_segments
from tests.signals import smooth

TRAIN = 20 * smooth(24_000, channels=3, cutoff=0.04, seed=0)
TEST = 20 * smooth(4_900, channels=3, cutoff=0.04, seed=1)
SEGMENTS = training_segments(TRAIN, 240)
