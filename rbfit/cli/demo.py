"""rbfit demo"""

import re
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rbfit.cli.console import Console
from rbfit.cli.output import check_outputs
from rbfit.display.text import paragraph, quantity_text, table
from rbfit.telemetry import read

if TYPE_CHECKING:
    from rbfit.results.result import Result

_DAY = 86400.0


def data_file(name: str) -> Path:
    """A wheel carries the data inside the package; a checkout has it beside the package."""
    package = Path(__file__).parent.parent
    return next(filter(Path.is_dir, (package / "data", package.parent / "data"))) / name


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--plot", default="rbfit-demo.png", metavar="PNG", help="default: rbfit-demo.png")


def run(args: Namespace, console: Console) -> int:
    check_outputs(args)
    from rbfit.fitting.fit import fit
    from rbfit.models.drift.laws import EnergySink, Rimrott
    from rbfit.models.integration.simulation import simulate

    path = data_file("synthetic_offeq_like.csv")
    truth = {
        name: float(value) for name, value in re.findall(r"^# (\w+) = (\S+)", path.read_text("utf-8"), re.MULTILINE)
    }
    synthetic = fit(Rimrott(A=truth["A"], C=truth["C"], H=truth["H"]), read(path), progress=console.tell)
    laws = [fit(law, read(data_file("offeq1.csv")), progress=console.tell) for law in (Rimrott(), EnergySink())]
    _draw(synthetic, laws, args.plot)
    if args.json:
        real = [law.to_dict() for law in laws]
        console.print_json({"synthetic": synthetic.to_dict(), "truth": truth, "offeq1": real, "plot": args.plot})
        return 0

    beta, error = synthetic.values["beta"], synthetic.errors["beta"] or np.nan
    halfway = [float(simulate(law.model, 20 * _DAY)["nutation"]) for law in laws]
    rows = [
        (
            law.model.label,
            f"{law.values['rate']:.4e} 1/s",
            quantity_text(law.values["time_constant"], "s"),
            f"{np.degrees(angle):.1f} deg",
        )
        for law, angle in zip(laws, halfway, strict=True)
    ]
    blocks = [
        "1. A synthetic 40-day history of an OFFEQ-like satellite",
        paragraph(
            f"Its inertia and momentum are assumed, not OFFEQ-1's: "
            f"A = {truth['A']:g} and C = {truth['C']:g} kg m^2, H = {truth['H']:g} N m s."
        ),
        repr(synthetic),
        f"Estimated beta: {quantity_text(beta, 'W s^6', error)}\n"
        f"True beta:      {truth['beta']:.4e} W s^6, {abs(beta - truth['beta']) / error:.1f} standard errors away",
        "2. The two published points of OFFEQ-1: 5.5 deg, and 86 deg 40 days later",
        table(("law", "rate", "time constant", "angle on day 20"), rows, "<>>>"),
        paragraph(
            "Each law has two parameters, so both pass through both points exactly. Two points cannot tell which law "
            "holds, and give no error bar. They cannot give beta either: that needs the craft's A, C and H. One "
            "measurement in between would tell these two laws apart."
        ),
        f"Wrote {args.plot}",
    ]
    console.print("\n\n".join(blocks))
    return 0


def _draw(synthetic: "Result", laws: list["Result"], path: str) -> None:
    from rbfit.display.figures import COLOURS, new_figure, save_figure
    from rbfit.models.integration.simulation import simulate

    figure, axes = new_figure(2, 2, width=11.0, sharex=True, height_ratios=[2, 1])
    days = np.linspace(0, 40, 801)
    curves = [np.degrees(simulate(result.model, days * _DAY)["nutation"]) for result in (synthetic, *laws)]
    history, points = synthetic.data[0], laws[0].data[0]
    axes[0, 0].plot(history.time / _DAY, np.degrees(history.nutation), ".", color=COLOURS[0], label="synthetic data")
    axes[0, 0].plot(days, curves[0], color=COLOURS[1], label="rimrott, fitted")
    axes[0, 0].set(title="Synthetic OFFEQ-like history", ylabel="nutation [deg]")
    axes[1, 0].plot(history.time / _DAY, np.degrees(synthetic.residuals["nutation"]), ".", color=COLOURS[0])
    axes[1, 0].set(xlabel="time [d]", ylabel="data − fit [deg]")
    for law, curve, colour, dashes in zip(laws, curves[1:], COLOURS[1:], ("-", "--"), strict=False):
        axes[0, 1].plot(days, curve, dashes, color=colour, label=law.model.label)
    axes[0, 1].plot(points.time / _DAY, np.degrees(points.nutation), "o", color="black", label="published")
    axes[0, 1].set(title="OFFEQ-1: two points fit either law", ylabel="nutation [deg]")
    axes[1, 1].plot(days, curves[1] - curves[2], color="0.3")
    axes[1, 1].set(xlabel="time [d]", ylabel="difference [deg]")
    for panel in axes[0]:
        panel.legend(frameon=False, loc="lower right")
    save_figure(figure, path)
