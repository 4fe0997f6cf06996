import pytest
import torch

from abprl.backends import make_backend
from abprl.physics._placing.starts import start_state
from abprl.physics.world import World
from abprl.view import View


@pytest.fixture
def make_view():
    """The first kind's view of a random start, a decision after another random start."""

    def make(*kinds, box=20.0, replicas=2, **settings):
        backend = make_backend(World(box, kinds, **settings), "torch")
        view, previous = (
            View(backend, start_state(backend.world, keys), kinds[0].name, 0.15, history=1)
            for keys in torch.arange(2 * replicas).chunk(2)
        )
        view.previous = previous
        return view

    return make
