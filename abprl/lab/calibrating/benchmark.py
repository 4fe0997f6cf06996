"""What it costs to calibrate, and to answer a camera frame. Run it with `python -m`."""

import io
import json
import subprocess
import sys
import time
from contextlib import redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory

# Linux hands a parent's ru_maxrss on to its child, but not its VmHWM.
_MEASURING = """
import json, pathlib, re, sys, time
{work}
status = pathlib.Path("/proc/self/status")
peak = re.search(r"VmHWM:\\s*(\\d+)", status.read_text()) if status.exists() else None
print(json.dumps([time.process_time(), int(peak[1]) * 1024e-6 if peak else float("nan")]))
"""
CONTROLLED = {
    "table, chemical of all others": "task=chemotaxis",
    "network, vision and memory": (
        "task=cohesion learner=ppo encoder.thresholds=null encoder.sectors=5"
        " memory.observations=2 memory.actions=1"
    ),
}
_BRIEF = "env.interval=10 train.episodes=1 train.decisions=2 train.test_episodes=2"


def _cost(work: str, *arguments: object) -> list[float]:
    command = [sys.executable, "-c", _MEASURING.format(work=work), *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return json.loads(output.splitlines()[-1])


def calibration_cost(particles: int = 500, frames: int = 2000) -> dict[str, float]:
    """CPU seconds and peak megabytes of the whole command, and of pandas reading the same file."""
    from abprl.lab.calibrating.synthetic import as_table, synthetic_tracks

    tracks = synthetic_tracks(0, particles, frames, speed=2, angle_noise=0.1, shake=0.02)
    with TemporaryDirectory() as folder:
        file = Path(folder, "tracks.csv")
        as_table(tracks).to_csv(file, index=False)
        seconds, memory = _cost("from abprl.calibrate import main; main()", file, "--out", folder)
        reading = _cost("import pandas; pandas.read_csv(sys.argv[1])", file)[0]
    return {
        "rows": len(tracks.track),
        "cpu_seconds": seconds,
        "peak_megabytes": memory,
        "times_pandas_reading": seconds / reading,
    }


def controller_cost(particles: int = 50, frames: int = 500) -> dict[str, dict[str, float]]:
    """The controller's CPU milliseconds for one frame, for each of `CONTROLLED`.

    The rows come in a new order each time, and a particle is lost with a probability of 2%.
    `times_simulated` compares the median with deciding for the same policy inside an `Env`.
    """
    import numpy as np

    from abprl.config.compose import load_config
    from abprl.lab.control.controller import Controller
    from abprl.runs.stored import StoredRun
    from abprl.runs.training_run import run_training
    from abprl.scoring import decide

    random, costs = np.random.default_rng(0), {}
    for name, overrides in CONTROLLED.items():
        brief = f"env.particles={particles} env.replicas=1 {_BRIEF} {overrides}".split()
        # So brief a training learns nothing, and would warn of that.
        with TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
            run_training(load_config(brief), folder)
            run = StoredRun(folder)
            controller, env, policies = Controller(run), run.env(), run.policies()
        times = []
        for _ in range(frames):
            order, view = random.permutation(particles), env.view()
            positions, angles = view.position[0].numpy()[order], view.angle[0].numpy()[order]
            positions[random.random(particles) < 0.02] = np.nan
            began = time.thread_time()
            controller(order, positions, angles)
            between = time.thread_time()
            actions = decide(env, policies)
            times.append((between - began, time.thread_time() - between))
            env.advance(actions)
        real, simulated = 1e3 * np.array(times).T
        costs[name] = {
            "median_ms": float(np.median(real)),
            "99th_percentile_ms": float(np.quantile(real, 0.99)),
            "times_simulated": float(np.median(real) / np.median(simulated)),
        }
    return costs


if __name__ == "__main__":
    print(json.dumps({"controller": controller_cost(), "calibrate": calibration_cost()}, indent=2))
