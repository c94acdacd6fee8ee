"""Design a controller and its trigger from a spec, and prove them."""

import argparse


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", help="the TOML spec")
    parser.add_argument(
        "-o", "--output", default="design.json", help="where to write the design (default: %(default)s)"
    )


def main(args: argparse.Namespace) -> None:
    from designer.api import design
    from designer.arrays import show
    from designer.design import check_replaceable
    from designer.verify import verify

    check_replaceable(args.output)
    result = design(args.spec)
    certificate = verify(result)
    result.save(args.output)
    print(f"K = [{', '.join(map(show, result.K))}], with u = K x")
    print(
        f"h = {result.h}, σ1 = {result.sigma1:.4g}, σ2 = {result.sigma2:.4g}, "
        f"θ = {result.theta:.4g}, λ = {result.lam:.4g}"
    )
    print(certificate)
    print(f"Wrote {args.output}")
