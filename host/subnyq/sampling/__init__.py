"""The firmware's twins: the schedules, the payloads and the frames, bit for bit as a board makes them."""
