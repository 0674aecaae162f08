import itertools
from types import SimpleNamespace

import pytest

from eit_fenicsx.ledger import Ledger


@pytest.fixture
def ledger(monkeypatch):
    """A ledger whose clock advances by one second at each reading."""
    clock = SimpleNamespace(perf_counter=itertools.count().__next__)
    monkeypatch.setattr("eit_fenicsx.ledger.time", clock)
    return Ledger()


def test_the_total_holds_stages_inside_and_outside_accounts_once(ledger):
    with ledger.stage("factor"):  # from 0 to 1
        pass
    with ledger.account() as account, ledger.stage("factor"), ledger.stage("solve"):  # from 2 to 7
        pass
    assert account.stage_seconds == {"solve": 1, "factor": 2, "other": 2}
    assert (ledger.total.factorizations, ledger.total.block_solves) == (2, 1)
    assert ledger.total.seconds == 6
    assert (ledger.total - account).factorizations == 1


def test_a_cost_stays_as_it_was_taken(ledger):
    with ledger.account() as account:
        with ledger.stage("factor"):
            pass
        taken = account.cost, ledger.total
        with ledger.stage("factor"):
            pass
    assert account.factorizations == 2
    assert [(cost.factorizations, cost.seconds) for cost in taken] == [(1, 1), (1, 1)]
