"""Talks to boards: ports, commands, recording, flashing and the virtual board."""
