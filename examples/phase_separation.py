"""Draw the sweep of docs/results/phase-separation.md with the published critical point."""

import argparse
import math
from pathlib import Path

from abprl.comparison.estimates import Estimator
from abprl.comparison.groups import Comparison
from abprl.comparison.sweep_picture import sweep_picture
from abprl.physics.particles.wca import EFFECTIVE_DIAMETER
from abprl.runs.folder import RunFolder

# Siebert et al., arXiv:1712.02258, each with its error.
CRITICAL_PECLET, CRITICAL_PACKING = (40, 2), (0.597, 0.003)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sweep", type=Path, help="the folder of the evaluation sweep")
    parser.add_argument("--out", type=Path, default=Path("phase-separation.png"))
    arguments = parser.parse_args()
    comparison = Comparison([arguments.sweep], "evaluate", ())
    axes = ["env.particles", "actions.speed"]
    figure = sweep_picture(comparison, axes, ["number_fluctuations"], Estimator(0.95, "t"))
    if figure is None:
        parser.error("The sweep has no number_fluctuations: evaluate task=phase_separation.")
    box = RunFolder(comparison.runs[0].path).config()["env"]["box"]
    each = math.pi / 4 * (EFFECTIVE_DIAMETER / box) ** 2
    count, count_error = (packing / each for packing in CRITICAL_PACKING)
    speed, speed_error = (peclet / EFFECTIVE_DIAMETER for peclet in CRITICAL_PECLET)
    panel = figure.axes[0]
    label = "critical point (Siebert et al.)"
    panel.errorbar(count, speed, speed_error, count_error, "r*", markersize=11, label=label)
    panel.legend(loc="upper left", fontsize="small")
    top = panel.secondary_xaxis("top", functions=(lambda n: n * each, lambda p: p / each))
    top.set_xlabel("packing")
    figure.savefig(arguments.out, dpi=130)


if __name__ == "__main__":
    main()
