"""A formula that would not mean what it seems to is refused."""

import pytest
import torch

from abprl._graph.expressions import evaluate_numbers
from abprl.errors import SettingError
from abprl.forces import External


def torque_at(formula, x, y):
    return evaluate_numbers([External(torque=formula).law.turning], {"x": x, "y": y})[0]


@pytest.mark.parametrize("test", ["x > 0 & y > 0", "x > 1 | y > 1", "x > 0 & (y > 0)"])
def test_comparisons_beside_a_bitwise_operator_need_brackets(test):
    with pytest.raises(SettingError, match="brackets"):
        External(torque=f"where({test}, 1, 0)")


@pytest.mark.parametrize("test", ["(x > 0) & (y > 0)", "x > 0 and y > 0"])
def test_joined_comparisons_hold_where_both_do(test):
    assert torque_at(test, [1, 1, -1], [1, -1, 1]).tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    "function", [lambda x: x.to(torch.int64), lambda x: x.to(dtype=torch.bool)]
)
def test_a_conversion_that_would_round_is_refused(function):
    with pytest.raises(SettingError, match="trunc"):
        External(torque=function)


def test_a_conversion_that_keeps_the_value_is_allowed():
    assert torque_at(lambda x: (x > 0).to(torch.int64) * x.to(x.device, x.dtype), 1.5, 0) == 1.5
