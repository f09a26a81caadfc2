"""rbfit compare"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from rbfit.cli.console import Console
from rbfit.cli.modelling import add_set_argument, given_values
from rbfit.cli.output import add_plot_argument, check_outputs
from rbfit.cli.reading import add_reading_arguments, free_parts, read_spans, reading_notes
from rbfit.display.text import paragraph
from rbfit.models import catalog

if TYPE_CHECKING:
    from rbfit.models.parameters import Parameter


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE")
    parser.add_argument("--models", metavar="A,B,...", help="by default, all that suit the channels and known values")
    add_set_argument(parser)
    parser.add_argument("--loss", choices=("squared", "huber", "cauchy"), default="squared")
    add_reading_arguments(parser)
    add_plot_argument(parser, "every model over the data")


def run(args: Namespace, console: Console) -> int:
    check_outputs(args, args.files)
    spans = read_spans(args.files, args)

    from rbfit.analysis.choice.evidence import extent
    from rbfit.analysis.choice.proposal import as_missions
    from rbfit.analysis.comparison import compare, part_parameters

    names = args.models and [name.strip() for name in args.models.split(",") if name.strip()]
    missions = as_missions(spans)
    is_slow = (
        all(map(catalog.is_slow, names)) if names else any("rates" in one and extent(one).is_long for one in missions)
    )
    records = free_parts(missions if is_slow else spans, args, across_gaps=is_slow)
    declared: dict[str, Parameter] = {name: one for own in part_parameters().values() for name, one in own.items()}
    for name in names or catalog.MODELS:
        declared = catalog.model_class(name)().parameters() | declared
    known = given_values(args, declared, "the compared models")
    comparison = compare(records, names or None, known=known, loss=args.loss, progress=console.tell)
    if args.plot:
        comparison.plot(args.plot)
    notes = reading_notes(spans)
    if args.json:
        console.print_json(comparison.to_dict() | {"notes": notes})
    else:
        console.print("\n\n".join([repr(comparison), *(paragraph(note, "note: ") for note in notes)]))
    return 0 if comparison.best.converged else 1
