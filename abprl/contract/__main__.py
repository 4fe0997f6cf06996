"""python -m abprl.contract: check the parts that a training run would use. See --help."""

import argparse
from collections.abc import Sequence

from abprl.config.cli import reporting_errors
from abprl.config.compose import load_config

DESCRIPTION = """\
Check every force, encoder, reward, action set, ending, measure and learner that
`python -m abprl.train` would use with the same arguments. The exit status is 1 if one of them
breaks a rule."""
EXAMPLES = """\
Examples:
  python -m abprl.contract task=evade_steering learner=dqn
  python -m abprl.contract --config-dir conf task=chemotaxis encoder=my_encoder"""


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m abprl.contract",
        description=DESCRIPTION,
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="as for abprl.train")
    parser.add_argument("--config-dir", "-cd", metavar="DIR", help="a folder of your own options")
    parser.add_argument(
        "--episodes",
        type=int,
        default=3,
        help="how long a learner trains before its state is saved, and again after (default: 3)",
    )
    options = parser.parse_intermixed_args(arguments)
    with reporting_errors():
        config = load_config(options.overrides, config_dir=options.config_dir)

        from abprl.contract.checking import check_config

        print(check_config(config, options.episodes))


if __name__ == "__main__":
    main()
