from .regression import run as run
