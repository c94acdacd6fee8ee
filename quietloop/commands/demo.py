"""Take an example from a noisy log to a certified controller running on MicroPython."""

import argparse

FOLDERS = {"paper": "out/demo", "heater": "out/heater"}


class DefaultFolder(str):
    """Tells the default of `--out` from the same folder typed by the user."""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "example",
        nargs="?",
        choices=tuple(FOLDERS),
        default="paper",
        help="the paper's plant (default), or a heater that follows a setpoint",
    )
    parser.add_argument(
        "--out",
        default=DefaultFolder(FOLDERS["paper"]),
        metavar="DIR",
        help="the folder for results (default: out/demo or out/heater)",
    )


def main(args: argparse.Namespace) -> None:
    from hil.demo import demo

    out = FOLDERS[args.example] if isinstance(args.out, DefaultFolder) else args.out
    for line in demo(out, args.example):
        print(line, flush=True)
