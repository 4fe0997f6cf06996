"""How long an evaluation warms up and measures, where its settings leave that open."""

from collections.abc import Mapping
from typing import Any

from abprl._support import checks
from abprl.config.conversion import at_env_interval

USUAL_TIME = 20.0


def with_times(config: Mapping[str, Any]) -> dict[str, Any]:
    """`config`, with a number in place of a null `evaluate.warmup` or `evaluate.duration`.

    Particles with an ending would be done before a warm-up is over, so they get one episode.
    """
    times = {"warmup": USUAL_TIME, "duration": USUAL_TIME}
    kinds = (config, *config["kinds"].values())
    if any(isinstance(kind, Mapping) and kind.get("ending") for kind in kinds):
        steps = checks.count("env.interval", config["env"]["interval"])
        steps *= checks.count("train.decisions", at_env_interval(config)["train"]["decisions"])
        times = {"warmup": 0.0, "duration": steps * checks.positive("env.dt", config["env"]["dt"])}
    given = config["evaluate"]
    return {**config, "evaluate": given | {k: times[k] for k in times if given.get(k) is None}}
