"""What makes a figure unfit to show, found from its geometry."""

from itertools import combinations

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg


def shown_texts(figure):
    texts = [*figure.texts, *(text for key in figure.legends for text in key.get_texts())]
    for axes in figure.axes:
        texts += [axes.title, *axes.texts]
        for axis in (axes.xaxis, axes.yaxis) if axes.axison else ():
            low, high = sorted(axis.get_view_interval())
            ticks = axis.get_major_ticks()
            texts += [tick.label1 for tick in ticks if low <= tick.get_loc() <= high]
            texts += [axis.label, axis.offsetText]
    return [text for text in texts if text.get_visible() and text.get_text().strip()]


def faults(figure):
    """Text that is cut off or runs into other text, and panels with no data or no label."""
    canvas = FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    boxes = [
        (t, t.get_window_extent(canvas.get_renderer()).padded(-1)) for t in shown_texts(figure)
    ]
    found = [
        f"cut off: {text.get_text()}"
        for text, box in boxes
        if not (figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max))
    ]
    square = [(text, box) for text, box in boxes if text.get_rotation() % 90 == 0]
    found += [
        f"overlap: {one.get_text()} | {other.get_text()}"
        for (one, first), (other, second) in combinations(square, 2)
        if first.overlaps(second)
    ]
    shared = {text.get_rotation() for text in figure.texts if text.get_text()}
    named_rows = any(
        not text.get_text()[-1:].isdigit() or len(text.get_text()) > 7
        for text in figure.axes[0].get_yticklabels()
    )
    for axes in (axes for axes in figure.axes if axes.get_label() != "<colorbar>"):
        if not any(map(_holds_data, [*axes.lines, *axes.collections, *axes.patches, *axes.images])):
            found.append(f"empty: {axes.get_title()}")
        across, up = axes.get_xlabel() or 0 in shared, axes.get_ylabel() or 90 in shared
        if axes.axison and not (across and (up or named_rows)):
            found.append(f"unlabelled: {axes.get_title()}")
    return found


def _holds_data(artist):
    """Reference lines and guides are not drawn in the data's own coordinates."""
    if hasattr(artist, "get_xydata"):
        points = artist.get_xydata()
        return artist.get_transform() is artist.axes.transData and np.isfinite(points).all(1).any()
    return artist.get_zorder() != 0 or artist.get_transform() is artist.axes.transData
