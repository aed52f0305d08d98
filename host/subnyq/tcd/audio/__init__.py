"""From raw Doppler audio or I/Q, at any sampling ratio, to the highest frequency of the flow."""
