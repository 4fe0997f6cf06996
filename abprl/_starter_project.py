"""The files of the project that `abprl new` writes."""

TRAIN = "abprl train --config-dir conf task=bowl"

README = f"""\
# Swimmers in a bowl

A force pulls swimmers to the bottom of a bowl. They sense on which side the ground rises, and learn
to steer uphill. Run these commands in this folder. The first one also compiles the force, once.

```sh
{TRAIN} hydra.run.dir=outputs/first
abprl evaluate run=outputs/first evaluate.movie=true hydra.run.dir=outputs/movie
abprl contract --config-dir conf task=bowl
```

They train, draw `outputs/movie/movie.gif`, and check that your parts keep abprl's rules. A run's
folder is never overwritten, so name a new one each time, or leave `hydra.run.dir` out.
`tensorboard --logdir outputs` shows the runs in a browser.

| file | what it holds |
|---|---|
| `conf/task/bowl.yaml` | The system, its force, the choice of parts and the length of training |
| `my_parts.py` | The encoder, which is what a swimmer senses, and the reward |
| `conf/encoder/`, `conf/reward/` | A name for each of those two classes, and its arguments |

Any setting can also be changed on the command line, as in `forces.bowl.parameters.k=4`.
"""

TASK = """\
# @package _global_
# Lengths are in particle diameters, and energies in k_BT.
defaults:
  - override /encoder: uphill
  - override /reward: height
  - override /actions: steering
  - override /learner: tabular_quick

forces:
  bowl:
    _target_: abprl.forces.External
    energy: 0.5 * k * (x**2 + y**2)  # any formula of x, y, angle and t
    parameters: {k: 2.0}

env:
  particles: 50
  box: 30.0
  periodic: [false, false]  # walls on all four sides
  replicas: 4  # independent boxes that feed one learner
  dt: 1.0e-3
  interval: 50  # time steps from one decision to the next

baseline: {right: turn_right, left: turn_left}  # a scripted rule, to compare with

train:
  episodes: 100
  decisions: 40
"""

PARTS = '''\
"""This project's own parts. Each works on all particles at once: [replicas, particles]."""

from abprl import Encoder, Reward


class Uphill(Encoder):
    """Whether the energy of the force named `force` rises to a swimmer's right or left."""

    states = ("right", "left")

    def __init__(self, force):
        self.force = force

    def observe(self, view):
        """The index of each swimmer's state."""
        uphill_x, uphill_y = (-view.effects(self.force).force).unbind(-1)
        ahead_x, ahead_y = view.heading.unbind(-1)
        return (ahead_x * uphill_y - ahead_y * uphill_x > 0).long()


class Height(Reward):
    """Each swimmer's potential energy."""

    def __call__(self, view):
        return view.energy
'''

FILES = {
    "README.md": README,
    "my_parts.py": PARTS,
    "conf/task/bowl.yaml": TASK,
    "conf/encoder/uphill.yaml": "_target_: my_parts.Uphill\nforce: bowl\n",
    "conf/reward/height.yaml": "_target_: my_parts.Height\n",
    ".gitignore": "outputs/\n__pycache__/\n",
}
