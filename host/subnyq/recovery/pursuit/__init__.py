"""The papers' methods, over dictionaries of modulated DPSS."""
