"""What all reports share."""

import pytest

from bci_stream.reports import legend_below, new_figure, png


@pytest.mark.parametrize(("width", "n_rows"), [(3, 4), (4.4, 2), (11, 1)])
def test_a_legend_names_each_curve_once_and_is_never_cut_off(width, n_rows):
    figure, all_axes = new_figure(width, 4, 2)
    labels = [f"{name} less the others" for name in ("N1", "N2", "N3", r"$\x$")]
    for axes in all_axes:
        for label in labels:
            axes.plot([0, 1], label=label)
    legend_below(figure, 4)
    png(figure)
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert [text.get_text() for text in legend.get_texts()] == labels
    assert 0 <= legend.get_window_extent().x0 < legend.get_window_extent().x1 <= figure.bbox.width
    assert len({round(text.get_window_extent().y0 / 10) for text in legend.get_texts()}) == n_rows
