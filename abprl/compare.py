"""python -m abprl.compare: set trainings or evaluations side by side. See --help."""

import argparse
from collections.abc import Sequence
from datetime import datetime

from abprl.config.cli import reporting_errors

DESCRIPTION = """\
Find the trainings or evaluations under the folders, and group those that differ only in their
seed. Write a table of means and of differences, with confidence intervals, and learning curves.
Draw the results against one swept number, or as a phase diagram of two. Runs that failed, are
unfinished or damaged, or repeat a seed are listed and never averaged in."""
EXAMPLES = """\
Examples:
  python -m abprl.compare outputs/sweeps
  python -m abprl.compare outputs/evade_steering --show greedy_reward policy
  python -m abprl.compare outputs/evade_steering --show best_reward best_policy
  python -m abprl.compare before after --curves reward capture_rate --window 10 --out report
  python -m abprl.compare outputs/evaluations --against actions.speed env.particles"""


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m abprl.compare",
        description=DESCRIPTION,
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    add = parser.add_argument
    add("folders", nargs="+", metavar="DIR", help="a run, a sweep, or any folder above them")
    add(
        "--show",
        nargs="+",
        action="extend",
        metavar="KEY",
        help="the table's figures: keys of summary.json, or columns of metrics.csv for their mean"
        " over the last tenth of the episodes (default: greedy_reward final_reward seconds, and"
        " best_reward if a run's best policy is not its final one; for evaluations, their"
        " rewards and measures)",
    )
    add(
        "--curves",
        nargs="+",
        action="extend",
        metavar="METRIC",
        help="columns of metrics.csv to draw (default: reward)",
    )
    add("--window", type=int, help="episodes per point of a curve (default: a 50th of the run)")
    add("--confidence", type=float, help="of the intervals (default: 0.95)")
    add("--interval", metavar="METHOD", help="t (Student's, the default) or bootstrap")
    add(
        "--against",
        nargs="+",
        action="extend",
        metavar="SETTING",
        help="one or two settings to draw the figures against (default: the swept numbers)",
    )
    add(
        "--ignore",
        nargs="+",
        action="extend",
        metavar="SETTING",
        help="settings that, like the seed, do not separate groups",
    )
    add("--of", metavar="COMMAND", help="train or evaluate (default: train, if it made any run)")
    add(
        "--out",
        default=f"outputs/comparisons/{datetime.now():%Y-%m-%d_%H-%M-%S_%f}",
        help="the folder to write to (default: a new one under outputs/comparisons)",
    )
    options = parser.parse_args(arguments)
    with reporting_errors():
        from abprl.comparison.report import compare_runs

        print(compare_runs(**vars(options)))


if __name__ == "__main__":
    main()
