"""rbfit compare"""

from argparse import ArgumentParser, Namespace
from typing import Any

from rbfit.cli.modelling import add_set_argument, given_values
from rbfit.cli.output import add_plot_argument, check_outputs, print_json, progress
from rbfit.cli.reading import add_reading_arguments, read_records, reading_notes
from rbfit.display.text import paragraph
from rbfit.models import catalog


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("--models", metavar="A,B,...", help="by default, all that suit the channels and known values")
    add_set_argument(parser)
    parser.add_argument("--loss", choices=("squared", "huber", "cauchy"), default="squared")
    add_reading_arguments(parser)
    add_plot_argument(parser, "every model over the data")


def run(args: Namespace) -> int:
    check_outputs(args, args.files)
    records = read_records(args.files, args)

    from rbfit.analysis.comparison import compare

    names = args.models and [name.strip() for name in args.models.split(",") if name.strip()]
    declared: dict[str, Any] = {}
    for name in names or catalog.MODELS:
        declared = catalog.model_class(name)().parameters() | declared
    known = given_values(args, declared, "the compared models")
    with progress() as tell:
        comparison = compare(records, names or None, known=known, loss=args.loss, progress=tell)
        if args.plot:
            from rbfit.display.figures import save_figure
            from rbfit.report.model_figures import comparison_figure

            save_figure(comparison_figure(comparison), args.plot)
    notes = reading_notes(records)
    if args.json:
        print_json(comparison.to_dict() | {"notes": notes})
    else:
        print("\n\n".join([repr(comparison), *(paragraph(note, "note: ") for note in notes)]))
    return 0 if comparison.best.converged else 1
