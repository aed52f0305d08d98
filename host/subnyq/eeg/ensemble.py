"""Scores flashes with an ensemble of linear SVMs, each with its own channels, after Rakotomamonjy and Guigue."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfiltfilt
from sklearn.metrics import roc_auc_score
from sklearn.svm import LinearSVC

from subnyq.eeg.flashes import EPOCH_S
from subnyq.support.errors import SubnyqError

_BAND_HZ = (0.5, 10.0)
_DECIMATED_HZ = 20.0
_PARTITION_FLASHES = 900  # that one member learns from, if there are enough
_FEWEST_MEMBERS = 4
_FEWEST_CHANNELS = 4  # that a member keeps
_MEDIAN_TO_DEVIATION = 1.48  # a Gaussian's standard deviation over its median absolute value
_CLIP_DEVIATIONS = 3


def epochs(data: np.ndarray, rate: float, onsets: np.ndarray, *, decimate: bool = True) -> np.ndarray:
    """Band-passes `data` (samples, channels), and cuts out what follows each onset: (flashes, channels, times)."""
    if rate < 2 * _DECIMATED_HZ or np.isnan(data).any():
        raise SubnyqError(
            "the recording has missing samples or a rate under 40 Hz; repair it first with subnyq recover"
        )
    band_pass = butter(4, _BAND_HZ, "bandpass", fs=rate, output="sos")
    stride = round(rate / _DECIMATED_HZ) if decimate else 1
    positions = onsets[:, None] + np.arange(0, round(EPOCH_S * rate), stride)
    return np.stack([sosfiltfilt(band_pass, channel)[positions] for channel in data.T], axis=1)


@dataclass(frozen=True)
class Ensemble:
    """A trained ensemble. Its members are linear, so one set of weights stands for them all."""

    weights: np.ndarray  # (channels, times): the mean of the members', each zero outside its own channels
    limits: np.ndarray  # (channels, times): where features are clipped, so that a blink cannot outvote the rest
    channel_uses: np.ndarray  # (channels,): how many members kept each

    def scores(self, features: np.ndarray) -> np.ndarray:
        """Scores epochs (flashes, channels, times). A target tends to score higher."""
        return np.tensordot(np.clip(features, -self.limits, self.limits), self.weights, 2)

    def strongest_channel(self) -> int:
        """Returns the number of the channel that can add most to a score."""
        return int(np.abs(self.weights * self.limits).sum(axis=1).argmax())


def _fit_svm(features: np.ndarray, targets: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Returns the weights (channels, times) of an SVM that sees only those channels. The others' are zero."""
    svm = LinearSVC(C=0.002, class_weight="balanced", dual=False, intercept_scaling=10)
    svm.fit(features[:, channels].reshape(len(features), -1), targets)
    weights = np.zeros(features.shape[1:])
    weights[channels] = svm.coef_.reshape(len(channels), -1)
    return weights


def _train_member(features: np.ndarray, targets: np.ndarray, is_training: np.ndarray) -> np.ndarray:
    """Returns one member's weights (channels, times), by recursive elimination of channels.

    The weakest sixth of the channels is dropped in turn. The set that does best on the flashes outside
    `is_training` is kept.
    """
    training_features = features[is_training]
    validation_features = features[~is_training]
    channels = np.arange(features.shape[1])
    fewest_channels = min(len(channels), _FEWEST_CHANNELS)
    best_weights = np.zeros(features.shape[1:])
    best_auc = -1.0
    while len(channels) >= fewest_channels:
        weights = _fit_svm(training_features, targets[is_training], channels)
        auc = roc_auc_score(targets[~is_training], np.tensordot(validation_features, weights, 2))
        if auc > best_auc:
            best_weights = weights
            best_auc = auc
        weakest_first = np.argsort(np.linalg.norm(weights[channels], axis=1))
        dropped = max(len(channels) // 6, 1)
        channels = channels[weakest_first[dropped:]]
    return best_weights


def _partitions(targets: np.ndarray, count: int) -> np.ndarray:
    """Numbers each flash's partition. Each is a stretch of time, with an equal share of targets and of the others."""
    others = ~targets
    share_before = np.where(targets, (np.cumsum(targets) - 1) / targets.sum(), (np.cumsum(others) - 1) / others.sum())
    return (share_before * count).astype(int)


def train(features: np.ndarray, targets: np.ndarray) -> Ensemble:
    """Trains an ensemble on epochs (flashes, channels, times), of which `targets` (flashes,) marks the targets.

    Each member learns from one partition or, where flashes are few, from all but one.
    """
    deviations = _MEDIAN_TO_DEVIATION * np.median(np.abs(features), axis=0) + 1e-300
    standardised = np.clip(features / deviations, -_CLIP_DEVIATIONS, _CLIP_DEVIATIONS)
    full_partitions = len(features) // _PARTITION_FLASHES
    count = max(full_partitions, _FEWEST_MEMBERS)
    partitions = _partitions(targets, count)
    members = []
    for number in range(count):
        in_partition = partitions == number
        is_training = in_partition if full_partitions >= _FEWEST_MEMBERS else ~in_partition
        members.append(_train_member(standardised, targets, is_training))
    return Ensemble(
        weights=np.mean(members, axis=0) / deviations,
        limits=_CLIP_DEVIATIONS * deviations,
        channel_uses=np.any(members, axis=2).sum(axis=0),
    )
