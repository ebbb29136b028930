"""Random networks against an independent lattice solve: none wrong in silence, few refused."""

import pytest

from tests.random_networks.tangles import draw
from tests.random_networks.verdict import verdict


def refusals(seeds):
    """Fails on a wrong answer. A range that truly jumps at zero is rightly refused."""
    verdicts = {seed: verdict(draw(seed)) for seed in seeds}
    assert not {seed: why for seed, (kind, why) in verdicts.items() if kind == "wrong"}
    return {seed: why for seed, (kind, why) in verdicts.items() if kind == "refused"}


def test_a_quick_sample():
    assert not refusals(range(80))


@pytest.mark.slow
def test_two_thousand():
    refused = refusals(range(2000))
    assert len(refused) <= 20, refused
