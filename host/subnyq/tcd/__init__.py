"""Transcranial Doppler: the velocity envelope, its features, and a brain-computer interface.

The envelope: `doppler` traces it in a recording, with the `audio` package, and `probe` scales it to a velocity.

Its features: `channels` picks the envelopes of a recording, and `quality` finds their dropouts. `cardiac_cycles` and
`waveform` measure them, `measures` adds intervals from `uncertainty`, and `groups` compares recordings.

The interface: `states` cuts a recording at its markers, and `bci_features` measures each state. `evaluation` scores
the `discriminant` by cross-validation, and `classifier` trains and applies one that `storage` can keep.

Laterality: `lateralisation` averages the trials of a recording that `sessions` has loaded.

Each `*_report` module goes from files to results and tables, and draws with a `*_plots` module.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
