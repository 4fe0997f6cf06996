"""abprl serve: steer real particles with a trained policy, over TCP. See --help."""

import argparse
from collections.abc import Sequence
from contextlib import closing
from typing import Any

from abprl.config.cli import reporting_errors
from abprl.errors import BadValue

DESCRIPTION = """\
Answer the camera frames of a rig with the actions of a trained policy, until Ctrl-C is pressed.
The rig sends a uint32 count of doubles, and then rows of x, y, angle and id as doubles, in this
machine's byte order. It gets back all ids and then all codes, as doubles: 1 idle, 2 swim,
3 anticlockwise, 4 clockwise."""
EXAMPLES = """\
Examples:
  abprl serve outputs/my_run --log seen.csv
  abprl serve outputs/my_run --pixel-size "0.35 um" --centre 640 512 --y-down --frame-rate 10
  abprl serve outputs/my_run --kind predator=7 --codes turn_left=5 turn_right=6"""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "abprl serve",
        description=DESCRIPTION,
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = parser.add_argument
    add("run", metavar="DIR", help="the folder of a finished training")
    add("--policy", choices=("final", "best"), help="which of its policies (default: final)")
    add("--log", metavar="FILE", help="a CSV file for all that was seen and done")
    add = parser.add_argument_group("the connection").add_argument
    add("--host", help="the address to listen on (default: 127.0.0.1, this machine only)")
    add("--port", type=int, help="0 picks a free one (default: 22009)")
    add("--most-particles", type=int, metavar="N", help="in one frame (default: 10000)")
    add("--codes", metavar="ACTION=N", help="other codes; none=N is for no action", **several)
    add = parser.add_argument_group("the camera").add_argument
    add("--pixel-size", metavar="LENGTH", help='one unit of x and y (default: "1 um")')
    add("--centre", nargs=2, type=float, metavar=("X", "Y"), help="where the task's origin lies")
    add("--y-down", action=argparse.BooleanOptionalAction, help="(default: as lab.y_down)")
    add("--angle-unit", choices=("rad", "deg"), help="(default: rad)")
    add("--field-of-view", metavar="LENGTH", help="its longer edge, if beyond the task's box")
    add("--frame-rate", type=float, metavar="RATE", help="per second (default: one a decision)")
    add = parser.add_argument_group("the particles").add_argument
    add("--kind", metavar="KIND=ID,ID", help="the ids of another kind of the task", **several)
    add("--fixed", metavar="KIND=X,Y", help="a place of a kind that is not reported", **several)
    add("--patience", type=int, metavar="N", help="decisions that a lost one is kept (default: 5)")
    add = parser.add_argument_group("for a run in simulation units").add_argument
    add("--diameter", metavar="LENGTH", help='of the particles, such as "6 um"')
    add("--interval", metavar="TIME", help='between two decisions, such as "0.5 s"')
    return parser


def _numbers(
    option: str, words: Sequence[str], example: str, sizes: Sequence[int] = ()
) -> list[tuple[str, list[float]]]:
    """From words such as NAME=1,2. If `sizes` are given, each has one of so many numbers."""
    found = []
    for word in words:
        name, _, text = word.rpartition("=")
        try:
            numbers = [float(piece) for piece in text.split(",")]
        except ValueError:
            numbers = []
        if not (name and numbers) or (sizes and len(numbers) not in sizes):
            raise BadValue(option, word, f"written like {example}")
        found.append((name, numbers))
    return found


def main(arguments: Sequence[str] | None = None) -> None:
    options = vars(_parser().parse_args(arguments))
    with reporting_errors():
        kinds: dict[str, list[float]] = {}
        fixed: dict[str, list[list[float]]] = {}
        for name, ids in _numbers("--kind", options.pop("kind", ()), "predator=7,8"):
            kinds.setdefault(name, []).extend(ids)
        for name, place in _numbers("--fixed", options.pop("fixed", ()), "goal=50,80", (2, 3)):
            fixed.setdefault(name, []).append(place)
        codes = _numbers("--codes", options.pop("codes", ()), "turn_left=3", (1,))
        folder, log = options.pop("run"), options.pop("log", None)
        listening = {k: options.pop(k) for k in ("host", "port", "most_particles") if k in options}

        import torch

        from abprl.lab.control._responder import Responder
        from abprl.lab.control._server import Server
        from abprl.lab.control.controller import Controller
        from abprl.runs.stored import StoredRun

        torch.set_num_threads(1)  # A frame's tensors are small.
        controller = Controller(StoredRun(folder), kinds=kinds, fixed=fixed, **options)
        responder = Responder(controller, {name: code for name, (code,) in codes}, log)
        with closing(responder), Server(responder, **listening) as server:
            listed = ", ".join(f"{code:g} {name}" for name, code in responder.codes.items())
            print(f"Positions are in units of {controller.camera.unit}.\nThe codes are: {listed}.")
            print(f"Listening on {server.address[0]}, port {server.address[1]}.", flush=True)
            try:
                server.serve()
            finally:
                print(f"Answered {responder.frames} frames.")


if __name__ == "__main__":
    main()
