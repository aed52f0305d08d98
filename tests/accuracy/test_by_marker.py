import json
import shutil
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import subnyq
from subnyq.files.events import load_events
from subnyq.stats.rank_tests import holm, rank_test
from tests.detection.test_events import with_bursts


def test_an_events_task_is_the_last_cue_before_its_end():
    starts = [1, 5, 9, 13, 17]
    cues = [(2.5, "water"), (6.1, "dry"), (9.2, "pin"), (13.2, "late"), (14, "thick"), (17.6, "next")]
    signal = replace(with_bursts([(start, start + 0.5) for start in starts], 19), markers=cues)
    tasks = [event.marker and event.marker.text for event in subnyq.events(signal)]
    assert tasks == [None, "water", "dry", "late", "thick"]


def test_a_table_of_many_files_gives_each_its_own_spans(run):
    spans = {"a": [(1, 1.5), (3, 3.5)], "b": [(2, 2.5)], "quiet": []}
    for name, own in spans.items():
        subnyq.write(f"{name}.npz", replace(with_bursts(own, 5), markers=[(0.5, "-5 ml; cold")]))
    run("events a.npz b.npz quiet.npz -o all.csv")
    for name in "ab":
        found = json.loads(run(f"compare {name}.npz {name}.npz --by-marker --events all.csv --json").out)
        np.testing.assert_allclose([(row["start_s"], row["end_s"]) for row in found["spans"]], spans[name], atol=0.02)
        assert found["spans"][0]["label"] == "-5 ml; cold"
    run("compare quiet.npz quiet.npz --by-marker --events all.csv", fails="a.npz, b.npz, and none of quiet.npz")
    run("tcd bci quiet.npz --events all.csv", fails="a.npz, b.npz, and none of quiet.npz")


@pytest.mark.parametrize(
    ("names", "given_files", "expected"),
    [
        (["one/x.snq", "two/x.snq"], ["two/x.snq"], 1),
        (["one/x.snq", "two/x.snq"], ["two/x.wav"], 1),
        (["two/x.wav", "two/x.snq"], ["two/x.snq", "two/x.wav"], 1),
        (["C:\\data\\one\\x.snq", "C:\\data\\two\\x.snq"], ["one/x.snq"], 0),
        (["gone/y.snq", "gone/x.snq"], ["one/x.snq"], 1),
        (["one/x.snq"], ["copy/x.snq"], 0),
        (["one/x.snq"], ["two/x.snq", "two/x.wav"], "none of two.x.snq or two.x.wav"),
        (["a/x.snq", "b/x.snq"], ["one/x.snq"], "any of them could be"),
        (["one/x.snq", ""], ["one/x.snq"], "names no file on line 3"),
        (["y" * 5000], ["one/x.snq"], "none of"),
    ],
)
def test_a_file_is_known_in_a_table_after_a_move_or_a_conversion_or_is_refused(
    names, given_files, expected, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for name in ("one/x.snq", "two/x.snq", "two/x.wav"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(name)
    shutil.copytree("one", "copy")
    table = Path("e.csv")
    table.write_text("file,time\n" + "".join(f"{name},{at}\n" for at, name in enumerate(names)))
    if isinstance(expected, str):
        with pytest.raises(subnyq.SubnyqError, match=expected):
            load_events(table, list(map(Path, given_files)))
    else:
        assert load_events(table, list(map(Path, given_files))) == [(expected, "event", 0)]


@pytest.mark.parametrize("cuts", [[2], [2, 4]])
@pytest.mark.parametrize("values", [range(6), [0, 0, 1, 1, 1, 2], [0] * 6])
def test_a_rank_tests_p_is_no_smaller_than_its_chance(values, cuts):
    found = np.array([rank_test(np.split(np.array(order), cuts)) for order in set(permutations(values))])
    assert all(np.mean(found <= p + 1e-9) == pytest.approx(p) for p in set(found))


def test_rank_tests_agree_with_the_exact_test_and_with_the_approximation_for_many_values():
    random = np.random.default_rng(0)
    few = [random.normal(size=4), random.normal(1, size=6)]
    assert rank_test(few) == pytest.approx(stats.mannwhitneyu(*few, method="exact").pvalue)
    many = [random.normal(mean, size=60) for mean in (0, 0.1, 0.3)]
    assert rank_test(many) == pytest.approx(stats.kruskal(*many).pvalue, abs=0.01)
    assert rank_test([range(50), range(50, 100)]) == 0.0001
    assert holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])


def test_spans_that_share_samples_count_once_in_the_tests():
    truth = with_bursts([], 6)
    noise = with_bursts([(3, 6)], 6, seed=1, loudness=3).data
    estimate = replace(truth, data=truth.data + 0.1 * noise)
    spans = [(start, "ab"[start // 3], 1) for start in range(6)]
    with pytest.warns(subnyq.SubnyqWarning, match="12 span.s. overlap"):
        tests = subnyq.compare_by_marker(truth, estimate, spans * 3)["tests"]
    assert [tests[0][key] for key in ("kruskal_wallis_p", "mann_whitney_p a/b", "corrected_p")] == [0.1, 0.1, 0.5]
