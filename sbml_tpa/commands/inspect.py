"""Show what was understood of a model: propensities, conservation laws and typical counts."""

import argparse

from sbml_tpa.commands import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_model(parser)
    options.add_output(parser, plot=False)


def run(arguments: argparse.Namespace) -> None:
    network = options.load_network(arguments)
    from sbml_tpa.adapters.network import describe_data, describe_text
    from sbml_tpa.dynamics.typical import typical_counts

    typical = typical_counts(network)
    options.emit(arguments, describe_text(network, typical), describe_data(network, typical))
