"""Recheck a design without a solver, and print what it guarantees."""

import argparse


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", help="the design.json")


def main(args: argparse.Namespace) -> None:
    from designer.trusted.proof.verify import verify

    print(verify(args.design))
