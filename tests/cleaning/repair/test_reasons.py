"""Every reason is true of its numbers."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.cleaning.series import clean, sampled, sound

NUMBER = r"(−?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)"


def near(value):
    return pytest.approx(value, rel=2e-3)  # each number is rounded to four digits


def parsed(text):
    return float(text.replace(",", "").replace("−", "-"))


CLAIMS = {
    rf"(?:The reading,|The meter read|A load of|day before's) {NUMBER}": lambda f, raw: raw == near(f.raw_value),
    rf"estimated at {NUMBER}\.$": lambda f, value: value == near(f.value),
    r"next to nothing, while": lambda f: not abs(f.raw_value) > 0.1 * abs(f.value),
    rf"is {NUMBER}% above the expected {NUMBER}": lambda f, gap, of: abs(100 * (f.raw_value / of - 1) - gap) < 0.7,
    rf"is {NUMBER}% below the expected {NUMBER}": lambda f, gap, of: abs(100 * (1 - f.raw_value / of) - gap) < 0.7,
    rf"is {NUMBER} times the expected {NUMBER}": lambda f, times, of: times * of == near(f.raw_value),
    rf"is {NUMBER} times too large, as after": lambda f, times: times * f.value == near(f.raw_value),
    rf"is {NUMBER} times too small, as after": lambda f, times: times * f.raw_value == near(f.value),
    r"wrong sign, which": lambda f: f.value == -f.raw_value,
    r"^There was no reading": lambda f: np.isnan(f.raw_value),
    r"is kept|are kept": lambda f: f.action == "flagged",
    r"was replaced": lambda f: f.action == "replaced",
}


@pytest.mark.parametrize("seed", sampled(range(16), every=4))
def test_each_claim_holds(seed):
    rng, (load, temperature) = np.random.default_rng(seed), sound(400, seed)
    for start in range(20, 380, 45):
        part = load[start : start + int(np.exp(rng.uniform(0, 3.5)))]
        part *= rng.choice([np.nan, 0, -1, 1e3, 1e-3, 0.02, 0.6, 1.5, 5, -200]) * rng.uniform(
            1, rng.choice([1, 2]), len(part)
        )
    checked = 0
    for finding in clean(load, temperature).findings:
        # A day of an undone episode can have a second fault, whose reason is about the corrected reading.
        if again := re.search(rf"That gave {NUMBER}, which was then judged as a reading\. (.*)", finding.reason):
            finding = replace(finding, raw_value=parsed(again[1]), reason=again[2])
        for pattern, holds in CLAIMS.items():
            if finding.variable == "load" and (match := re.search(pattern, finding.reason)):
                assert holds(finding, *map(parsed, match.groups())), finding
                checked += 1
    assert checked > 5
