import pytest

import bayes_tail as bt

VALUES = [3.0, 5.0, 4.0, 9.0, 6.0]


@pytest.mark.parametrize("keys", [{"data": VALUES}, {"n": 60, "sum_of_squares": 9.0, "mean": 0.0}])
def test_a_month_is_never_read_as_a_year(keys):
    with pytest.raises(bt.InputError, match="of which there are 12 a year, so it gives no annual-total"):
        bt.risk("normal", observations_per_year=12, basis="annual-total", **keys)


def test_yearly_data_may_be_declared_as_totals():
    assert bt.risk("lognormal", VALUES, observations_per_year=1, basis="annual-total").outcomes_per_year == 1
