"""Verify a design, and run its firmware against a simulated plant."""

import argparse


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", help="the design.json")
    parser.add_argument(
        "--scheme", choices=("ets", "sts"), default="ets", help="event trigger (default) or self-trigger"
    )
    parser.add_argument("--target", help="host or micropython (default: micropython if it is installed)")
    parser.add_argument("--out", default="out", metavar="DIR", help="the folder for results (default: %(default)s)")


def main(args: argparse.Namespace) -> None:
    from designer.arrays import show
    from hil.runner import run

    summary = run(args.design, args.scheme, args.target, args.out).summary
    print(
        f"{args.scheme.upper()} on {summary['target']}: {summary['transmissions']} transmissions from "
        f"{summary['samples']} samples in {summary['steps']} steps; final state {show(summary['final_state'], 3)}."
    )
    print(f"Wrote report.html, trace.csv and summary.json to {args.out}")
