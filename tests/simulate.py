"""Running the physics alone, without an environment."""

import torch

from abprl.backends import make_backend
from abprl.physics import noise
from abprl.physics._placing.starts import start_state
from abprl.physics.world import Kind

CAPTURE_RADIUS = 1.66
NO_NOISE = {"diffusion": 0.0, "rotational_diffusion": 0.0}
FIXED_PREDATOR = Kind("predator", 1, capture_radius=CAPTURE_RADIUS, pinned=True, start=(0, 0))


class Simulation:
    def __init__(self, world, backend="cpu", replicas=1, seed=0, threads=1):
        use_cuda = backend in ("torch", "triton") and torch.cuda.is_available()
        device = "cuda" if use_cuda else "cpu"
        self.backend = make_backend(world, backend, device, threads)
        keys = [noise.derive_seed(seed, replica) for replica in range(replicas)]
        self.state = start_state(world, torch.tensor(keys, device=device))

    def run(self, steps, speed=0.0, torque=0.0, conditions=None):
        """Advance, and return a copy of the state on the CPU."""
        angle = self.state.angle
        speed, torque = (
            torch.as_tensor(value, dtype=angle.dtype).to(angle.device).expand_as(angle)
            for value in (speed, torque)
        )
        if conditions:
            conditions = conditions._make(
                c if c is None else c.to(angle.device) for c in conditions
            )
        self.backend.advance(self.state, speed, torque, steps, conditions)
        return self.snapshot()

    def snapshot(self):
        return self.state.map(lambda tensor: tensor.cpu().clone())

    def put(self, position=None, angle=None):
        for tensor, value in ((self.state.position, position), (self.state.angle, angle)):
            if value is not None:
                tensor.copy_(torch.as_tensor(value, dtype=tensor.dtype))
        return self


def assert_same_bits(first, second):
    torch.testing.assert_close(vars(first), vars(second), rtol=0, atol=0)
