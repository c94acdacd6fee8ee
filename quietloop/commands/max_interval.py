"""Find the longest sampling interval that can be certified, with its gain and decay rate."""

import argparse
import json

from designer.base.limits import MAX_H


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", help="the TOML spec; `controller.K` is kept if it is there")
    parser.add_argument(
        "--limit",
        type=int,
        metavar="N",
        help=f"search up to this many steps (default: {MAX_H}, or fewer for a log of a large plant)",
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def main(args: argparse.Namespace) -> None:
    from designer.search.interval.result import max_interval

    result = max_interval(args.spec, args.limit)
    print(json.dumps(result.to_json()) if args.json else result)
