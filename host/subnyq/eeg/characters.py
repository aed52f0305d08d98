"""Turns the scores of single flashes into the characters of the speller's 6 by 6 matrix.

In one repetition, each column and each row flashes once. The functions here share a *flash table*: an array
(characters, repetitions, 2, 6) of flash numbers, with each repetition's six columns and then its six rows.
"""

import numpy as np

from subnyq.eeg.flashes import Flashes

MATRIX = "ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_"  # by rows
_SIDE = 6
_CODES = range(1, 2 * _SIDE + 1)  # the columns, then the rows
_MOST_REPETITIONS = 15
_SIMULATED_CHARACTERS = 2000


def codes_of(character: str) -> tuple[int, int]:
    """Returns the codes of a character's column, from 1 to 6, and of its row, from 7 to 12."""
    row, column = divmod(MATRIX.index(character), _SIDE)
    return 1 + column, 1 + _SIDE + row


def real_table(flashes: Flashes, rate: float) -> np.ndarray | None:
    """Returns the flash table in the order of the codes, or None if no character has a flash of every code.

    The repetitions are the median of the characters', up to 15, and a character that has fewer is left out.
    """
    characters = []  # for each character and each code, the flash numbers
    for numbers in np.split(np.arange(len(flashes.onsets)), flashes.after_pauses(rate)):
        by_code = [numbers[flashes.codes[numbers] == code] for code in _CODES]
        if all(len(of_code) for of_code in by_code):
            characters.append(by_code)
    if not characters:
        return None

    counts = [min(len(of_code) for of_code in by_code) for by_code in characters]
    repetitions = min(_MOST_REPETITIONS, int(np.median(counts)))
    whole = [by_code for by_code, count in zip(characters, counts, strict=True) if count >= repetitions]
    table = np.array([[of_code[:repetitions] for of_code in by_code] for by_code in whole])
    return table.reshape(len(whole), 2, _SIDE, repetitions).transpose(0, 3, 1, 2)


def targets_first(table: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Moves the target to the front of each six in a flash table. `targets` is (flashes,) of bool."""
    is_target = targets[table[:, :1]]  # the first repetition stands for all
    order = np.argsort(~is_target, axis=3, kind="stable")
    return np.take_along_axis(table, order, axis=3)


def simulated_table(flashes: Flashes) -> np.ndarray:
    """Draws a flash table, targets first, from flashes that have no codes. None is used twice in a character."""
    random = np.random.default_rng(0)
    targets = np.flatnonzero(flashes.targets)
    others = np.flatnonzero(~flashes.targets)
    repetitions = min(_MOST_REPETITIONS, len(targets) // 2, len(others) // (2 * (_SIDE - 1)))
    characters = []
    for _ in range(_SIMULATED_CHARACTERS):
        drawn_targets = random.choice(targets, (repetitions, 2, 1), replace=False)
        drawn_others = random.choice(others, (repetitions, 2, _SIDE - 1), replace=False)
        characters.append(np.concatenate([drawn_targets, drawn_others], axis=2))
    return np.array(characters)


def spelled_texts(scores: np.ndarray, table: np.ndarray) -> list[str]:
    """Returns the text after each number of repetitions, from `scores` (flashes,) and a table from `real_table`."""
    totals = np.cumsum(scores[table], axis=1)
    winners = totals.argmax(axis=3).transpose(1, 0, 2)  # (repetitions, characters, 2)
    return ["".join(MATRIX[_SIDE * row + column] for column, row in text) for text in winners]


def character_accuracy(scores: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Returns the percent of characters whose column and row both score highest, after each number of repetitions.

    `scores` is (flashes,), and the flash table has its targets first.
    """
    totals = np.cumsum(scores[table], axis=1)
    target_wins = totals[..., 0] > totals[..., 1:].max(axis=3)
    return 100 * target_wins.all(axis=2).mean(axis=0)
