"""A short seeded run of every target. docs/contributing.md has the long ones."""

import random

import pytest
from fuzz import harness, mutation

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", harness.makers())
def test_damaged_input_gives_a_result_or_a_clear_error(name, tmp_path):
    bench, chance = harness.Bench(name, tmp_path, cpu_seconds=30), random.Random(1)
    bench.read_seeds()
    for _ in range(harness.makers()[name].quick_runs):
        data = mutation.mutate(chance.choice(bench.seeds), bench.target.words, chance)
        assert not (find := bench.attempt(data)), f"{data[:2000]!r}\n{find.details}"
