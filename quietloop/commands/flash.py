"""Verify a design, install it on a board, and test it there."""

import argparse


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", help="the design.json")
    parser.add_argument(
        "--port", help="a serial port, id:SERIAL, a pyserial URL or microbit-qemu (default: the only board connected)"
    )
    parser.add_argument(
        "--scheme", choices=("ets", "sts"), help="install only this kernel (default: all that the design has)"
    )
    parser.add_argument(
        "--module",
        action="append",
        default=[],
        metavar="NAME",
        help="install only this module, such as ql_loop, and what it imports; may be repeated",
    )
    parser.add_argument(
        "--main", dest="program", metavar="FILE", help="install this as main.py; the board keeps a copy of its own"
    )
    parser.add_argument("--source", action="store_true", help="install plain source, with no .mpy files or viper")
    parser.add_argument(
        "--start", action="store_true", help="run the board's main.py afterwards, and report if it dies"
    )


def main(args: argparse.Namespace) -> None:
    from hil.flash import flash

    done = flash(
        args.design,
        args.port,
        scheme=args.scheme,
        modules=args.module,
        main=args.program,
        source=args.source,
        start=args.start,
    )
    print(f"{done.port}: {done.board}")
    print(
        f"Installed {len(done.files)} files ({sum(done.files.values())} bytes) as {done.form}"
        f"{', with viper kernels' if done.viper else ''}. The board replayed {done.vectors} test vectors bit for bit."
    )
    if done.readings:
        print(
            "The sensors read", ", ".join(f"{name} = {value:.4g}" for name, value in done.readings.items()), end=".\n"
        )
    for note in done.notes:
        print(f"Note: {note}")
    print(
        "Restarted the board, and main.py is running."
        if done.running
        else "The board is idle. Reset it to run its main.py."
    )
