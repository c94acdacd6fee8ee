"""Show the fit to a spec's log, what is wrong with it, and whether it gives a design."""

import argparse


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", help="a TOML spec with a [log] table")
    parser.add_argument("--json", action="store_true", help="print JSON in place of text")
    parser.add_argument("-o", "--output", metavar="PAGE.html", help="also write a page with plots")


def main(args: argparse.Namespace) -> None:
    import json

    from designer.base.files import check_output
    from designer.inspection.result import inspect

    if args.output:
        check_output(args.output, ".html", "page")
    result = inspect(args.spec)
    print(json.dumps(result.to_json(), allow_nan=False) if args.json else result)
    if args.output:
        result.save_page(args.output)
    if not args.json:
        print(f"\nWrote {args.output}" if args.output else "\nFor plots, add `-o inspect.html`.")
