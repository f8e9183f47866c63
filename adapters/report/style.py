"""What the report's figures share: their look, and their way into a file."""

import io
import warnings

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

_LONGEST_LABEL = 16
_WIDTH = 11.0


def new_figure(panels: int) -> tuple[Figure, list[Axes]]:
    """Plots side by side."""
    figure = Figure(figsize=(_WIDTH, 4.2), layout="constrained")
    row = list(figure.subplots(1, panels, squeeze=False)[0])
    for axes in row:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        axes.xaxis.set_major_locator(MaxNLocator(4 if panels > 2 else 5, steps=[1, 2, 2.5, 5, 10], integer=True))
        axes.xaxis.set_major_formatter("{x:,.0f}")
    return figure, row


def label(name: str) -> str:
    """A user's id, short, and with nothing that matplotlib would read as mathematics."""
    text = "".join(char if char.isprintable() else "?" for char in name)
    return (text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…").replace("$", r"\$")


def rendered(figure: Figure, kind: str = "png", dpi: int = 120) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()
