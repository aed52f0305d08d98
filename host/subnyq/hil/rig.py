"""The wiring of a board under test, which docs/hil.md draws."""

ADC_PINS = (26, 27, 28, 29)
PWM_PIN = 16
MARKER_PIN = 15
TIME_CONSTANT_S = 1e-3  # of 10 kilohms and 100 nanofarads, from the PWM pin to the first ADC pin
WIRING = "wire GP16 through 10 kilohms to GP26, and put 100 nF from GP26 to AGND"
ERROR_FLAG = 0x8000  # in a code that is fed directly: the ADC flags its conversion as an error
