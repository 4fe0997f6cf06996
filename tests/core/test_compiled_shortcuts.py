"""What the CPU does in one compiled call at each decision, against plain torch."""

import pytest
import torch

from abprl.backends._cpu.backend import CpuBackend
from abprl.backends._torch import TorchBackend
from abprl.learners import Transition
from abprl.learners.tabular import update_in_turn
from abprl.physics._placing.starts import start_state
from abprl.physics.world import Kind, World


@pytest.mark.parametrize(
    "space", [{"box": 10}, {"box": (10, 6)}, {"box": (10, 6), "periodic": (False, True)}]
)
def test_separations_and_body_frames_are_those_of_the_torch_backend(space):
    world = World(kinds=(Kind("goal", 2), Kind("swimmers", 30)), **space)
    state, members = start_state(world, torch.arange(3)), world.slices["swimmers"]
    results = []
    for backend in (CpuBackend(world, 1), TorchBackend(world, torch.device("cpu"))):
        toward = backend.separations(state.position, members, 1)
        results.append((toward, backend.in_body_frame(toward, state.angle, members)))
    torch.testing.assert_close(*results, rtol=0, atol=1e-13)


@pytest.mark.parametrize("state, action, following", [(2, 0, 0), (0, 3, 0), (0, 0, 2), (-1, 0, 0)])
def test_an_index_outside_the_table_is_refused(state, action, following):
    columns = (torch.tensor([[value]]) for value in (state, action, 1.0, following))
    with pytest.raises(IndexError, match="outside the Q-table"):
        update_in_turn(torch.ones(2, 3, dtype=torch.float64), Transition(*columns), 0.5, 0.9)
