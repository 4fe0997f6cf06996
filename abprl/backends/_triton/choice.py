"""The choice between the kernels and the torch backend on a GPU, and what a user is told of it."""

import re
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from time import perf_counter

import torch
from torch import Tensor

from abprl._support.warning import warn, warn_once
from abprl.backends._torch import TorchBackend
from abprl.backends._triton._rehearsal import rehearse
from abprl.backends._triton.comparison import NoReference, disagreement, result, shortened
from abprl.backends.base import UNCHANGED, Backend, Call, Conditions
from abprl.errors import AbprlError, BadValue, SimulationError
from abprl.physics.state import State
from abprl.physics.world import World

# Fewer particles leave most cores of a large GPU idle, and each core is slower than a CPU's.
FEW_PARTICLES = 5000
TIMED_STEPS = 20
NO_TRITON = "Triton is not installed. It exists for Linux only: pip install '.[gpu]'"
_OLDEST_TRITON = (3, 4)
_reasons_given: set[str] = set()


def require_kernels(device: torch.device) -> None:
    """Refuse `backend=triton` where it cannot run at all."""
    if find_spec("triton") is None:
        raise BadValue("backend", "triton", f"another backend here, since {NO_TRITON}")
    if device.type != "cpu" or _unusable():
        return
    from abprl.backends._triton.backend import IS_INTERPRETED

    if not IS_INTERPRETED:
        allowed = "auto, cpu or torch with device=cpu, unless TRITON_INTERPRET=1 is set for a test"
        raise BadValue("backend", "triton", allowed)


@cache
def _unusable() -> str | None:
    """Why the installed Triton can serve for no world, if that is so."""
    try:
        if "triton" not in sys.modules:
            rehearse(lambda: import_module("triton"))
        version = import_module("triton").__version__
        if tuple(map(int, re.findall(r"\d+", version)[:2])) < _OLDEST_TRITON:
            oldest = ".".join(map(str, _OLDEST_TRITON))
            return f"the kernels need Triton {oldest} or later, and this is {version}"
        import_module("abprl.backends._triton.backend")
    except Exception as error:
        return _failed(error)
    return None


def _failed(error: Exception) -> str:
    """A compiler or a driver can fail with any kind of error, and with pages of text."""
    last_line = (str(error).strip().splitlines() or [""])[-1].rstrip(".")
    return f"the Triton kernels failed here ({type(error).__name__}: {last_line})"


def advise(device: torch.device, particles: int) -> None:
    if device.type == "cuda" and particles < FEW_PARTICLES:
        warn_once(
            "A GPU pays off only with many replicas or particles. With fewer than"
            f" {FEW_PARTICLES:,} particles in all, device=cpu is probably quicker."
        )


class GpuBackend(Backend):
    """Passes each call on to the Triton kernels, or else to the torch backend with a warning.

    It decides at the first call, which brings the real state, speeds and number of replicas, and
    again if the kernels fail later.

    Args:
        compares: Whether the kernels must first agree with the torch backend.

    Attributes:
        chosen: The backend that does the work; None until that is decided.
        steps_ahead: How many time steps the run will take, if that is known.
    """

    def __init__(self, world: World, device: torch.device, compares: bool) -> None:
        super().__init__(world, device)
        self._compares = compares
        self._plain = TorchBackend(world, device)
        self.chosen: Backend | None = None
        self.steps_ahead: int | None = None

    def _advance(
        self,
        state: State,
        speed: Tensor,
        torque: Tensor,
        steps: int,
        conditions: Conditions = UNCHANGED,
    ) -> None:
        call = Call(state, speed, torque, steps, conditions)
        # Without a reference, the torch backend is about to say what is wrong with the call.
        with suppress(NoReference):
            self.chosen = self.chosen or self._choose(call)
            if self.chosen is not self._plain:
                try:
                    return self.chosen._advance(*call)
                except AbprlError:
                    raise
                except Exception as error:  # The kernels work on a copy, so the state is whole.
                    self.chosen = self._hand_over(_failed(error), call)
        return self._plain._advance(*call)

    def _choose(self, call: Call) -> Backend:
        advise(self._device, call.speed.numel())
        outcome = self._obstacle() or self._kernels(call)
        return outcome if isinstance(outcome, Backend) else self._hand_over(outcome, call)

    def _hand_over(self, reason: str, call: Call) -> Backend:
        # A run makes further environments for scoring, which need not repeat the warning.
        if self.steps_ahead is not None or reason not in _reasons_given:
            warn(
                f"The torch backend takes over, since {reason}. {self._forecast(call)}"
                " device=cpu may well be quicker."
            )
            _reasons_given.add(reason)
        return self._plain

    def _obstacle(self) -> str | None:
        surroundings = self.world.surroundings
        if self.world.bodies:
            return "the Triton kernels cannot move rigid bodies"
        if surroundings.replaced:
            own = " and ".join(surroundings.replaced)
            return f"{type(surroundings).__name__} has its own {own}, which no kernel can call"
        return NO_TRITON if find_spec("triton") is None else _unusable()

    def _kernels(self, call: Call) -> Backend | str:
        """The Triton backend, or the reason for not using it."""
        try:
            from abprl.backends._triton.backend import TritonBackend

            kernels = TritonBackend(self.world, self._device)
            found = disagreement(kernels, self._plain, call) if self._compares else None
        except NoReference:
            raise
        except Exception as error:
            return _failed(error)
        return kernels if found is None else f"the Triton kernels disagree with it here: {found}"

    def _forecast(self, call: Call) -> str:
        trial = shortened(call, self.world, TIMED_STEPS)
        try:
            result(
                trial._replace(steps=1), self._plain
            ).angle.sum().item()  # First uses cost extra.
            began = perf_counter()
            result(trial, self._plain).angle.sum().item()  # Reading waits for the device.
        except SimulationError:
            raise NoReference from None
        pace = (perf_counter() - began) / self.world.schedule(trial.steps)[0]
        each = pace * self.world.schedule(call.steps)[0]
        forecast = f"It was measured at {_duration(each)} for each decision"
        if self.steps_ahead is None:
            return f"{forecast}."
        return f"{forecast}, so about {_duration(each * self.steps_ahead / call.steps)} are left."


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.3g} seconds"
