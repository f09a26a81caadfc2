"""What a fit returns: its findings, able to show and save themselves."""

from typing import TYPE_CHECKING

from rbfit.display.files import PathLike
from rbfit.results.findings import NOISE, ByName, Findings, Flag, Linearisation, Statistics, plain
from rbfit.results.fragment import fragment
from rbfit.results.saved.writing import save
from rbfit.results.text import result_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["NOISE", "ByName", "Flag", "Linearisation", "Result", "Statistics", "plain"]


class Result(Findings):
    """Estimates with their standard errors, and the flags that say how far to trust them.

    Attributes:
        model: the model with the estimates filled in; in a joint fit, with the first record's initial state.
        values, errors, units: fitted and derived quantities by name, in SI. An error that cannot be had is None.
        warnings: `(code, message)` pairs; `flags` has the codes alone.
        residuals: data minus model for each channel, the records one after the other.
        noise: the residuals' root mean square for each channel, by column.
        windows: in a joint fit, each record's own result.
        alternatives: the values of other solutions that fit as well.
        assumptions: sentences on what the fit had to take for granted, because the record cannot show it.
        choice: why this model was chosen, if rbfit chose it.
        changes: `(time, interval, what)` for each change of the craft. `data` and `models` then hold the arcs between
            them, and `model` and the estimates without a number are those after the last.
        history: of a slow model on raw rates, the state that each pass shows by itself for the fitted body.
        process_noise: the size of each kind of noise that the links between segments have. Empty if they are exact.
        torques: the root mean square of each torque on a craft in orbit, in N m; empty unless its size is known.
        update: after `rbfit.update`, whether the new data `agrees`, with a `message`. `updates` has all so far.
        losses: with an optax optimizer, the cost before each of its steps and at the end.
    """

    windows: tuple["Result", ...]

    def save(self, path: PathLike) -> None:
        """Write the result with its model and its data as versioned JSON, for `rbfit.load`."""
        save(self, path)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """A Matplotlib figure of the data, the fit and the residuals, saved if a path is given.

        For a slow model on raw rates it has the history of the whole record with its band, and one pass close up.
        """
        from rbfit.display.figures import saved  # Matplotlib is slow to import
        from rbfit.results.figure import fit_figure

        return saved(fit_figure(self), path)

    def text(self, *, all_windows: bool = False) -> str:
        """What `print(result)` shows. A long table of windows is cut short unless `all_windows` is set."""
        return result_text(self, all_windows)

    def __repr__(self) -> str:
        return result_text(self)

    def _repr_html_(self) -> str:
        return fragment(self)
