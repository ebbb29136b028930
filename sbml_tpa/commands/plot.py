"""Draw a distribution at one point, or a statistic over the box."""

import argparse
from functools import partial

from sbml_tpa.commands import options, values
from sbml_tpa.errors import TpaError

STATISTICS = ("mean", "variance", "std", "fano", "cv", "covariance", "probability")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_solver(parser)
    parser.add_argument(
        "-o",
        "--output",
        "--plot",
        required=True,
        type=values.picture_path,
        metavar="FILE",
        help="the picture: .png, .pdf or .svg",
    )
    options.add_at(parser)
    group = parser.add_argument_group("what to draw")
    one_of = group.add_mutually_exclusive_group().add_argument
    one_of(
        "--species",
        nargs="+",
        action="extend",
        metavar="S",
        help="the marginal of up to three; over time their bands, or with 'S time' a heat map",
    )
    one_of("--mean", metavar="S", help="a species' mean")
    one_of("--variance", metavar="S", help="a species' variance")
    one_of("--std", metavar="S", help="its standard deviation")
    one_of("--fano", metavar="S", help="its variance over its mean")
    one_of("--cv", metavar="S", help="its standard deviation over its mean")
    one_of("--covariance", nargs=2, metavar="S", help="that of two species")
    one_of(
        "--probability",
        action=values.Named,
        type=values.event,
        metavar="S=LOW:HIGH|FORMULA",
        help="the probability of these counts, where an end may be left out, or of a region "
        "such as 'U > 2*V' (repeatable)",
    )
    group.add_argument(
        "--over", nargs="+", action="extend", metavar="ID", help="the parameters of a statistic"
    )
    group.add_argument("--ridge", action="store_true", help="the most likely path of two species")
    group.add_argument("--compare", action="store_true", help="add the ODE and the linear noise")


def run(arguments: argparse.Namespace) -> None:
    options.refuse_overwriting(arguments, arguments.output)
    statistics = [name for name in STATISTICS if getattr(arguments, name) is not None]
    if arguments.over and not statistics:
        raise TpaError("--over goes with --mean, --fano, --probability and the like. Add one.")
    extras = {flag: getattr(arguments, flag) for flag in ("ridge", "compare")}
    for flag in (flag for flag, given in extras.items() if given and statistics):
        raise TpaError(f"--{flag} goes with --species, not with --{statistics[0]}. Leave it out.")
    solution = options.get_solution(arguments)
    if statistics:
        subject = getattr(arguments, statistics[0])
        if arguments.probability:
            subject = values.region(subject)
        surface = getattr(solution, statistics[0])(*subject if arguments.covariance else [subject])
        draw = partial(surface.plot, *(arguments.over or ()), at=arguments.at)
    else:
        draw = partial(solution.plot, *(arguments.species or ()), at=arguments.at, **extras)
    options.save_plot(draw, arguments.output)
    print(f"Saved to {arguments.output}.")
