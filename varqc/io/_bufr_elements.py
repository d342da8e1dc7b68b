"""The elements of a BUFR message's subsets, by their descriptors in Table B."""

import collections
from collections.abc import Collection
from typing import Any

import eccodes  # type: ignore[import-untyped]
import numpy as np

Element = tuple[int, Any]
"""A descriptor, such as 12101, and its value: a number, a text, or None if it is missing."""


def subsets(message: Any, wanted: Collection[int]) -> list[list[Element]]:
    """For each subset, its elements that have one of the ``wanted`` descriptors, in order."""
    eccodes.codes_set(message, "skipExtraKeyAttributes", 1)
    eccodes.codes_set(message, "unpack", 1)
    # ecCodes goes by names, and gives one name to a speed in m/s and a speed in knots.
    descriptors = collections.defaultdict(set)
    for name, descriptor in zip(
        eccodes.codes_get_array(message, "expandedAbbreviations"),
        eccodes.codes_get_array(message, "expandedOriginalCodes"),
        strict=True,
    ):
        descriptors[name].add(int(descriptor))
    named = {name: some for name, some in descriptors.items() if not some.isdisjoint(wanted)}

    count = eccodes.codes_get(message, "numberOfSubsets")
    compressed = eccodes.codes_get(message, "compressedData")
    found: list[list[Element]] = [[] for _ in range(count)]
    occurrences: dict[str, list[Any]] = {}
    subset = -1
    for key in _keys(message):
        subset += key == "subsetNumber"
        rank, _, name = key[1:].partition("#")
        if name not in named:
            continue
        descriptor = min(named[name])
        if len(named[name]) > 1:
            descriptor = int(eccodes.codes_get(message, f"{key}->code"))
        if compressed:  # one key holds every subset's value, or the one that they share
            values = _values(message, key)
            for elements, value in zip(found, values * (count // len(values)), strict=True):
                elements.append((descriptor, value))
        else:
            if name not in occurrences:
                occurrences[name] = _values(message, name)
            found[max(subset, 0)].append((descriptor, occurrences[name][int(rank) - 1]))
    return found


def _keys(message: Any) -> list[str]:
    iterator, keys = eccodes.codes_bufr_keys_iterator_new(message), []
    try:
        while eccodes.codes_bufr_keys_iterator_next(iterator):
            keys.append(eccodes.codes_bufr_keys_iterator_get_name(iterator))
    finally:
        eccodes.codes_bufr_keys_iterator_delete(iterator)
    return keys


def _values(message: Any, key: str) -> list[Any]:
    if eccodes.codes_get_native_type(message, key) is str:
        words = (word.strip() for word in eccodes.codes_get_string_array(message, key))
        return [word if word and word.isascii() and word.isprintable() else None for word in words]
    values = eccodes.codes_get_double_array(message, key)
    missing = np.isin(values, (eccodes.CODES_MISSING_DOUBLE, eccodes.CODES_MISSING_LONG))
    # ecCodes scales whole numbers by powers of ten, which leaves 58.470000000000006.
    return [
        None if gap else value for gap, value in zip(missing, values.round(8).tolist(), strict=True)
    ]
