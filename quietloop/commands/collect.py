"""Excite a rig within its limits, and write the log and a starter spec."""

import argparse
import sys


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("rig", help="a TOML file that describes the rig and the experiment")
    parser.add_argument("-o", "--output", default="log.csv", metavar="LOG.csv", help="the log (default: %(default)s)")
    parser.add_argument("--spec", metavar="SPEC.toml", help="the starter spec (default: the log's name, with .toml)")
    parser.add_argument("--port", help="drive the real rig on this serial port, id:SERIAL or pyserial URL")
    parser.add_argument(
        "--target",
        help="where the firmware runs against the rig's [simulation]: host, micropython, microbit-qemu or a port "
        "(default: micropython if it is installed, or else host)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the log and the spec if they exist")


def main(args: argparse.Namespace) -> int:
    from hil.base.progress import ProgressLine
    from hil.collect.session import collect

    options = {name: getattr(args, name) for name in ("target", "port", "spec", "overwrite")}
    try:
        with ProgressLine() as progress:
            result = collect(args.rig, args.output, progress=progress, **options)
    except KeyboardInterrupt as interrupt:
        print("quietloop: interrupted.", *getattr(interrupt, "__notes__", ()), file=sys.stderr)
        return 1
    print(result)
    if result.complete:
        print(f"Next: quietloop inspect {result.spec}")
    return int(not result.complete)
