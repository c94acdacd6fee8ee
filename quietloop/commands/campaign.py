"""Run a design against many scenarios or plants in parallel, and name the worst."""

import argparse

from quietloop.commands.run import shared_arguments


def arguments(parser: argparse.ArgumentParser) -> None:
    shared_arguments(parser, scheme="both", out="out/campaign")
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help="TOML files (default: the design's scenario)")
    parser.add_argument("--seeds", type=int, default=1, metavar="N", help="seeds for each scenario (default: 1)")
    parser.add_argument("--jobs", type=int, metavar="N", help="runs at a time (default: one for each core)")


def main(args: argparse.Namespace) -> int:
    from hil.base.progress import ProgressLine
    from hil.run.campaign import campaign

    options = {name: getattr(args, name) for name in ("scheme", "target", "out", "seeds", "plant", "steps", "jobs")}
    with ProgressLine() as progress:
        result = campaign(args.design, args.scenarios, progress=progress, **options)
    print(result, f"Wrote campaign.json and junit.xml to {args.out}", sep="\n")
    return int(not result.passed)
