"""Design a controller and its trigger from a spec, and prove them."""

import argparse


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", help="the TOML spec")
    parser.add_argument(
        "-o", "--output", default="design.json", help="where to write the design (default: %(default)s)"
    )
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="plot transmissions against cost beside periodic LQR, as .png, .svg or .pdf; needs goal.cost_ratio",
    )


def main(args: argparse.Namespace) -> None:
    from designer.api import design
    from designer.base.arrays import show
    from designer.base.files import check_output
    from designer.search.problem.ranges import input_note
    from designer.search.tuning.report import check_plot, describe, plot_front
    from designer.spec.load import load_spec
    from designer.trusted.proof.verify import verify

    check_output(args.output, ".json", "design")
    spec = load_spec(args.spec)
    if args.plot is not None:
        check_plot(args.plot, tuned=spec.options.cost_ratio is not None)
    result = design(spec)
    certificate = verify(result)
    result.save(args.output)
    print(f"K = [{', '.join(map(show, result.K))}], with u = K x")
    print(
        f"h = {result.h}, σ1 = {result.sigma1:.4g}, σ2 = {result.sigma2:.4g}, "
        f"θ = {result.theta:.4g}, λ = {result.lam:.4g}"
    )
    print(certificate)
    if note := input_note(spec, result.input_range):
        print(note)
    if spec.options.cost_ratio is not None:
        print(describe(result))
    print(f"Wrote {args.output}")
    if args.plot is not None:
        plot_front(result, args.plot)
        print(f"Wrote {args.plot}")
