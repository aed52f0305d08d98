import json
from pathlib import Path

import numpy as np
from scipy.io import savemat

import subnyq
from subnyq import eeg
from subnyq.codec.segments import training_segments
from subnyq.eeg import flashes
from subnyq.eeg.characters import MATRIX
from tests.signals import smooth


def competition_file(path, word, seed, labelled):
    """Simulated, in the published layout of BCI Competition III data set II, with 6 of its 64 channels."""
    random = np.random.default_rng(seed)
    shape = (len(word), 7794)
    signal = 10 * smooth(7794 * len(word), 6, seed=seed).reshape(*shape, 6)
    codes = np.zeros(shape)
    kinds = np.zeros(shape)
    for at, character in enumerate(word):
        row, column = divmod(MATRIX.index(character), 6)
        for flash, code in enumerate(np.concatenate([random.permutation(12) + 1 for _ in range(15)])):
            codes[at, 42 * flash :][:24] = code
            if code in (column + 1, row + 7):
                kinds[at, 42 * flash :][:24] = 1
                signal[at, 42 * flash + 50 :][:48, :2] += 8 * np.hanning(48)[:, None]
    more = {"StimulusType": kinds, "TargetChar": word} if labelled else {}
    savemat(path, {"Signal": signal.astype("f4"), "Flashing": (codes > 0) * 1.0, "StimulusCode": codes, **more})


def test_the_competitions_files_are_spelled_with_their_real_matrices(run):
    competition_file("Train.mat", "HELLO_1", 0, labelled=True)
    competition_file("Test.mat", "WZ9A", 1, labelled=False)
    competition_file("Known.mat", "WZ9A", 1, labelled=True)
    assert eeg.read_competition("Test.mat", "WZ9A").markers == eeg.read_competition("Known.mat").markers
    Path("labels.txt").write_text("WZ9A\r\n")
    result = json.loads(run("eeg speller Train.mat --test Test.mat --labels labels.txt --paper --json -o t.csv").out)
    assert (result["matrices"], result["test_flashes"], len(result["signals"])) == ("real", 720, 19)
    for name in ("original", "learned 10:1"):
        assert result["signals"][name]["character_accuracy"][-1] == 100
    Path("labels.txt").write_text("BBBB")
    wrong = json.loads(run("eeg speller Train.mat --test Test.mat --labels labels.txt --json --plot s.png").out)
    assert wrong["signals"]["original"]["character_accuracy"][-1] == 0
    assert run("eeg speller Train.mat --test Test.mat").out.count("WZ9A") == 2
    run("eeg speller Train.mat --test Test.mat --plot x.png", fails="--text")


def test_the_speller_survives_ten_to_one_on_real_eeg_split_by_time(data):
    whole = subnyq.read(data / "eeg/p300_s2.mat")
    first, second = flashes.split(whole, 0.5)
    np.testing.assert_array_equal(np.concatenate([first.data, second.data]), whole.data)
    result = eeg.speller(first, second, {"10:1": eeg.train(training_segments(first.data, 240), ratio=10)})
    assert "simulated" in result["matrices"]
    assert result["signals"]["10:1"]["auc"] > result["signals"]["original"]["auc"] - 0.02 > 0.7


def test_competition_twos_runs_spell_a_word_that_the_classifier_never_saw(run, data):
    folder = data / "eeg/competition2"
    runs = [str(folder / f"AAS0{name}.mat") for name in ("10R01", "10R02", "11R01")]
    found = json.loads(run("eeg speller --ratio 10 --json --test", str(folder / "AAS012R03.mat"), *runs).out)
    assert (found["matrices"], found["training_flashes"]) == ("real", 3 * 540)
    assert [(each["text"], each["auc"]) for each in found["signals"].values()] == [("HAM", None)] * 2
