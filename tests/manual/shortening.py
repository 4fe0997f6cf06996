"""The manual's commands, cut down to a few episodes or time steps."""

from contextlib import ExitStack, contextmanager
from importlib import import_module
from unittest.mock import patch

import torch

from abprl.config.compose import load_config

TRAINING = ["train.episodes=2", "train.test_episodes=2", "train.decisions=3", "env.replicas=2"]
SHORT = {
    "train": TRAINING,
    "evaluate": [*TRAINING[1:], "evaluate={warmup:0,duration:0.15,samples:4,movie_frames:2}"],
    "reproduce": [
        "preset=quick",
        "figures=[3]",
        "workers=1",
        "training={episodes:10,overrides:['train.decisions=2','train.test_episodes=3']}",
    ],
}
# In place of a setting that the command has.
SMALLER = {"hydra.sweeper.n_trials": "2"} | ({} if torch.cuda.is_available() else {"device": "cpu"})
# For each script in examples/: further arguments, and constants to replace.
EXAMPLES = {
    "gallery": (["--tasks", "flocking"], {}),
    "swarm": (["--tasks", "rotate_rod"], {"HARD_CONTACTS": (), "EPISODES": 2}),
    "swarm_rewards": (["--episodes", "2"], {"SIZES": {4: 1, 6: 1}}),
    "swarm_tuning": ([], {"GENERATIONS": 1, "CANDIDATES": 2, "EPISODES": 2}),
    "cross_play": ([], {"EPISODES": 2}),
    "noise_and_delay": (["--episodes", "2"], {"SWEEPS": {"noise": (0, 0.1), "delay": (0, 2)}}),
}


def shortened(arguments):
    """The words after `abprl`, with short settings in place of theirs and two values a sweep."""
    if arguments[0] not in SHORT or "--help" in arguments:
        return arguments
    short = SHORT[arguments[0]]
    if any(word.startswith("resume=") for word in arguments):
        short = ["train.episodes=3"]
    if "task=flee" in arguments:  # Its episode has a length in seconds.
        short = [word for word in short if not word.startswith("train.decisions")]
    if "backend=triton" in arguments:  # Its interpreter is given only tiny runs anyway.
        short = []
    replaced = {word.partition("=")[0] for word in short}
    kept = []
    for word in arguments[1:]:
        key, equals, value = word.partition("=")
        if "-m" in arguments and not set(value) & set("[({"):
            value = ",".join(value.split(",")[:2])
        if key not in replaced:
            kept.append(key + equals + SMALLER.get(key, value))
    return [arguments[0], *kept, *short]


@contextmanager
def shortened_example(name):
    """The script's module, which trains two seeds for two episodes, and its further arguments."""
    arguments, constants = EXAMPLES.get(name, ([], {}))
    seeds, script = import_module("seeds"), import_module(name)
    with ExitStack() as patches:
        for module in (seeds, script):
            replacements = {
                "SEEDS": range(2),
                "load_config": lambda overrides: load_config([*overrides, *TRAINING]),
            }
            for constant, value in (replacements | constants).items():
                if hasattr(module, constant):
                    patches.enter_context(patch.object(module, constant, value))
        yield script, arguments
