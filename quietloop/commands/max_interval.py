"""Find the longest sampling interval, or the longest link delay, that can be certified."""

import argparse
import json

from designer.base.limits import MAX_DELAY, MAX_H


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", help="the TOML spec; `controller.K` is kept if it is there")
    parser.add_argument(
        "--limit",
        type=int,
        metavar="N",
        help=f"search up to this many steps (default: {MAX_H}, or fewer for a log of a large plant; "
        f"with --delay, {MAX_DELAY} less the plant's dead time)",
    )
    parser.add_argument("--delay", action="store_true", help="find the longest `link.delay` instead")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def main(args: argparse.Namespace) -> None:
    from designer.search.interval.delay import max_delay
    from designer.search.interval.result import max_interval

    result = max_delay(args.spec, args.limit) if args.delay else max_interval(args.spec, args.limit)
    print(json.dumps(result.to_json()) if args.json else result)
