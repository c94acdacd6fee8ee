"""Stop a board's program, and leave its actuators at their safe input."""

import argparse


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", help="a serial port, id:SERIAL or a pyserial URL (default: the only board connected)")


def main(args: argparse.Namespace) -> None:
    from hil.stop import stop

    print(stop(args.port))
