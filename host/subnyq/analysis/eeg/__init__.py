"""The implementation of `subnyq.eeg`."""
