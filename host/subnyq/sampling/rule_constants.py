"""The one table of the adaptive rule's constants, and of the layout of its words on a board.

The host imports it. MicroPython's assembler takes only constants of its own module, so the firmware and the C twin
hold copies, which `make constants` writes. Keep each entry to one line, with its comment: that is copied too.

Levels and strides are logarithms, and a shift of n is a factor of 1 / 2**n. The values were tuned on the recordings
that docs/benchmarks.md names. A capture is read by replaying its rule, so a new value needs a new protocol.
"""

# The units. The arithmetic of every copy has 8 bits of fraction built in, and the assembly loads the credit's two
# constants as multiples of 256.
OCTAVE = 256  # the unit of a logarithm
CONVERSION = 4096  # the credit that one conversion costs
FULL_JITTER = 256  # the jitter that moves a sample anywhere in its stratum

# The envelope follower
RELEASE_SHIFT = 5  # the level follows each miss by this share
ONSET = OCTAVE  # a miss that exceeds the level by more than this gets the fast attack
ATTACK = 5  # the attack's numerator: the level follows this further share of that excess
ATTACK_SHIFT = 3  # the attack's denominator
HIGHEST_LEVEL = 20 * OCTAVE  # the most that a valid state's level can be
USUAL_BITS = 16  # bits of fraction in the level's running mean

# The token bucket, and the stride
OVERDRAFT = 4 * CONVERSION  # added to the credit, so that a jittered step cannot make it negative
LOANS_IN_CAPACITY = 32  # the bucket holds this many times the credit that it starts with
DEAD_ZONE = 96  # a level this near its mean leaves the stride alone, so steady signals are sampled evenly
LOUDNESS_SHIFT = 2  # the stride shortens by this share of the level's mean
THRIFT_SHIFT = 1  # the stride shortens by this share of the credit's logarithm
LONGEST_STRIDE = 10 * OCTAVE  # the longest stride that any budget may have

# The jitter
JAGGED = 3  # numerator: a sample is jagged if it misses by over this share of the last two rises
JAGGED_SHIFT = 3  # denominator of that share
ROUGH_BITS = 12  # bits of fraction in the roughness, which is the running share of jagged samples
ALL_ROUGH = 1 << ROUGH_BITS  # the roughness when all samples are jagged
ROUGH_SHIFT = 8  # the roughness follows each sample by this share
LEAST_JITTER = 64  # so that even a smooth signal's steps are never regular
MULTIPLIER = 25173  # of the linear congruential generator
INCREMENT = 13849  # of the linear congruential generator

# A board keeps the rule in one array of 32-bit words. These are the indices of those that the channels share.
TIME = 0  # shared word: the time of the next event, in wrapping microseconds
TIME_CARRY = 1  # shared word: that time's fraction of a microsecond, over the rate
WHOLE = 2  # shared word: whole microseconds in a grid point
FRACTION = 3  # shared word: the remainder of a grid point, over the rate
RATE = 4  # shared word: the grid rate, in millihertz
LEFT = 5  # shared word: grid points from the next event to its frame's last
POINTS = 6  # shared word: grid points in a frame
LAST_POINTS = 7  # shared word: grid points in the run's last frame
FRAMES = 8  # shared word: frames still to open, or ENDLESS
WRITTEN = 9  # shared word: words put into the ring
OPENED = 10  # shared word: entries put into the table of frames' starts
RUNNING = 11  # shared word: 1 until the last frame has ended
END = 12  # shared word: the index past the last channel's words
RING_ADDRESS = 13  # shared word, for the RP2's handler
STARTS_ADDRESS = 14  # shared word, for the RP2's handler
TIMER_ADDRESS = 15  # shared word, for the RP2's handler
FIRST_CHANNEL = 16  # the index of the first channel's words

ENDLESS = (1 << 30) - 1  # in place of a count of frames
STARTS_BITS = 7  # bits of an index into the table of frames' starts
STARTS = 1 << STARTS_BITS  # entries in the table of frames' starts

# The indices of each channel's words. Its state and its settings are in the order of their structures in subnyq.h.
WAIT = 0  # channel's word: grid points until the channel's next conversion
STEP = 1  # channel's word: grid points from its last conversion to the next
BEFORE = 2  # channel's word: the step before that one
LAST = 3  # channel's word: the last code
EARLIER = 4  # channel's word: the code before that one
LEVEL = 5  # channel's word: the envelope of the misses
ROUGH = 6  # channel's word: the roughness
RANDOM = 7  # channel's word: the generator's state
CARRY = 8  # channel's word: the fraction of a point that the last step left over, in 256ths
PHASE = 9  # channel's word: the last sample's place in its stratum, in 256ths
USUAL = 10  # channel's word: the level's running mean
CREDIT = 11  # channel's word: what the token bucket holds
AGE = 12  # channel's word: grid points in the level's mean so far
STATE_WORDS = 13  # the count of the words of state, which the settings follow
EARN = 13  # channel's word: credit for each grid point, or 0 if there is no budget
OFFSET = 14  # channel's word: the stride's offset
LIMIT = 15  # channel's word: the least stride is this, less the credit's logarithm
TOP = 16  # channel's word: the longest stride
CAPACITY = 17  # channel's word: the most that the token bucket holds
MEMORY = 18  # channel's word: the most grid points in the level's mean
SCALE = 19  # channel's word: 256 times the codes in one level, or 0 if the codes are not rounded
UPLOAD_WORDS = 20  # the count of the words of state and settings, which the host uploads
ADC_SELECT = 20  # channel's word, for the RP2's handler: the value of ADC.CS that converts the channel
ADC_ADDRESS = 21  # channel's word, for the RP2's handler
TAG = 22  # channel's word, for the RP2's handler: the bits that mark the channel's entries in the ring
CODE = 23  # channel's word, for the RP2's handler: the code that was just converted
LEVELS = 24  # channel's word: the halfword of the upload at which its table of levels begins
LEVELS_ADDRESS = 25  # channel's word, for the RP2's handler
CHANNEL_WORDS = 26  # the count of a channel's words
