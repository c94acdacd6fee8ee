"""Take the paper's example from noisy data to a certified controller running on MicroPython."""

import argparse


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", default="out/demo", metavar="DIR", help="the folder for results (default: %(default)s)"
    )


def main(args: argparse.Namespace) -> None:
    from hil.demo import demo

    for line in demo(args.out):
        print(line, flush=True)
