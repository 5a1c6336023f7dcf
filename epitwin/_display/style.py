"""The look that all figures share. They are made without pyplot, so they leave no global state behind."""

from __future__ import annotations

import io
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#8C6D31")
"""Told apart with any colour vision (after Okabe and Ito)."""
AGENTS, TWIN = PALETTE[:2]


@cache
def _figure_class() -> type[Figure]:
    from matplotlib.figure import Figure

    class NotebookFigure(Figure):
        """A notebook shows a plain `Figure` only once pyplot has been used."""

        def _repr_png_(self) -> bytes:
            self.savefig(image := io.BytesIO(), format="png")
            return image.getvalue()

    return NotebookFigure


def new_figure(width: float = 7.0, height: float = 4.2) -> Figure:
    """An empty figure of this size in inches."""
    return _figure_class()(figsize=(width, height), dpi=110, layout="constrained")


def tidy(axes: Axes) -> None:
    """Two spines and a faint grid."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)
    axes.set_axisbelow(True)


def literal(text: object) -> str:
    """A user's label, which matplotlib must neither read as mathematics nor hide for its leading underscore."""
    label = str(text).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label
