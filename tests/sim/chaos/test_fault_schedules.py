import pytest

from evswarm.protocol._algorithms.best_response.coordinator import BestResponseCoordinator
from evswarm.protocol._algorithms.exchange.responder import ExchangeResponder
from evswarm.protocol._rounds.patience import Patience
from evswarm.sim._chaos.night import check
from support.algorithms import OneByOne


def broken_by_seed(seeds, *algorithm):
    return {seed: broken for seed in seeds if (broken := check(seed, *algorithm))}


@pytest.mark.sampled
@pytest.mark.parametrize("first", range(0, 1200, 200))
def test_seeded_fault_schedules_end_in_a_sound_agreement(first):
    assert broken_by_seed(range(first, first + 200)) == {}


@pytest.mark.long
@pytest.mark.parametrize("first", range(0, 300, 100))
@pytest.mark.parametrize("algorithm", ["gan", OneByOne])
def test_so_do_those_of_algorithms_that_keep_state(algorithm, first):
    assert broken_by_seed(range(first, first + 100), algorithm) == {}


def catches(words, seeds, *algorithm):
    return any(words in promise for seed in seeds for promise in check(seed, *algorithm))


def test_the_check_catches_a_transformer_that_commits_another_start(monkeypatch):
    commitment = BestResponseCoordinator.commitment

    def commit_early(self, ev_id):
        first = self._members[ev_id].first.start
        return commitment(self, ev_id).model_copy(update={"start": first})

    monkeypatch.setattr(BestResponseCoordinator, "commitment", commit_early)
    assert catches("disagree", range(5))


def test_the_check_catches_a_checkpoint_that_forgets_whose_turn_it_is(monkeypatch):
    monkeypatch.setattr(BestResponseCoordinator, "state", lambda self: {})
    assert catches("differs", range(200))


def test_the_check_catches_a_transformer_that_blames_a_frozen_broker_on_the_evs(monkeypatch):
    end_step = Patience.end_step
    monkeypatch.setattr(Patience, "end_step", lambda self: self.echoed() or end_step(self))
    assert catches("differs", range(100))


def test_the_check_catches_a_committed_profile_that_the_ev_did_not_get(monkeypatch):
    monkeypatch.setattr(
        ExchangeResponder, "committed", lambda self, _: self._need.profile_at(self._first_start)
    )
    assert catches("disagree", range(5), "gan")
