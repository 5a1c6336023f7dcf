"""A figure that a notebook shows. It shows a plain `Figure` only once pyplot has been used."""

import io

from matplotlib.figure import Figure


class NotebookFigure(Figure):
    """A `Figure` that can give its own picture."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()
