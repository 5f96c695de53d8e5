"""What cannot be sent to a helper is done by the caller without a word, so only a test can notice."""

import pickle

import numpy as np

import bayes_tail as bt
from bayes_tail.report.document import Status


def test_a_hidden_markov_risk_travels_with_its_search():
    risk = bt.risk("poisson-hmm", np.random.default_rng(1).poisson(np.repeat([2, 9, 2], 15)))
    height = risk.target.search().height
    assert pickle.loads(pickle.dumps(risk)).target.search.found.height == height


def test_a_status_keeps_its_colour():
    status = pickle.loads(pickle.dumps(Status("Breached", "red")))
    assert (status, status.colour) == ("Breached", "red")
