"""Units of frequency, as factors to rad/s."""

import math

FREQUENCY_UNITS = {
    "rad/s": 1.0,
    "rpm": math.pi / 30,
    **{
        prefix + "Hz": 2 * math.pi * 10.0**power
        for prefix, power in (("m", -3), ("", 0), ("k", 3), ("M", 6), ("G", 9), ("T", 12))
    },
}


def frequency_unit(word: str) -> str | None:
    """The unit that a word spells, in any letter case; only "mHz" exactly is millihertz."""
    if word in FREQUENCY_UNITS:
        return word
    spellings = {"rad/sec": "rad/s", "rads": "rad/s", "radps": "rad/s", "hertz": "Hz"}
    return ({unit.lower(): unit for unit in FREQUENCY_UNITS} | spellings).get(word.lower())
