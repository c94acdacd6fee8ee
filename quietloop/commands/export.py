"""Verify a design, and write its firmware to a folder, in MicroPython or in C."""

import argparse


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", help="the design.json")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder to write")
    parser.add_argument(
        "--language",
        choices=("micropython", "c"),
        default="micropython",
        help="`c` writes C99 that is also an Arduino library (default: %(default)s)",
    )
    parser.add_argument("--prefix", help="in C, what starts the name of each file and function (default: ql)")


def main(args: argparse.Namespace) -> None:
    from designer.trusted.export.folder import export

    paths = export(args.design, args.output, language=args.language, prefix=args.prefix)
    print(f"Verified, and wrote {len(paths)} files to {args.output}. Its README.md says how to use them.")
