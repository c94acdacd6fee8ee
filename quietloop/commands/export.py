"""Verify a design, and write its MicroPython firmware to a folder."""

import argparse


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", help="the design.json")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder to write")


def main(args: argparse.Namespace) -> None:
    from designer.trusted.export.folder import export

    paths = export(args.design, args.output)
    print(f"Verified, and wrote {len(paths)} files to {args.output}. Its README.md says how to use them.")
