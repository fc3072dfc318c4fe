"""A section's plot: a line for each setting, and a panel for each column of scores."""

from harjax.analysis import canvas
from reproduce.sections import Section, label


def plot(section: Section) -> bytes:
    settings = section.settings
    columns = section.columns
    with canvas.style():
        height = 1.3 + 0.28 * len(settings)
        figure, panels = canvas.canvas(height, 1, len(columns), sharex=True, sharey=True, squeeze=False)
        for axes, column in zip(panels[0], columns):
            for y, setting in enumerate(settings):
                if row := column.row(setting):
                    scores = row.repeats(column.part)
                    axes.plot(scores, [y] * len(scores), "o", color=canvas.BLUE, alpha=0.45, label="a fold or seed")
                    axes.plot(scores.mean(), y, "|", color="black", markersize=13, label="their mean")
                if (value := column.published(setting)) is not None:
                    source = "the paper, on its own data" if column.outcome.stand_in else "the paper"
                    axes.plot(value, y, "D", color=canvas.ORANGE, fillstyle="none", label=source)
            axes.set_title(column.heading, fontsize=9)
            axes.set_xlabel(f"{column.outcome.metric.replace('_', ' ')}, %")
        panels[0, 0].set_yticks(range(len(settings)), [canvas.text(label(setting), 48) for setting in settings])
        panels[0, 0].set_ylim(len(settings) - 0.5, -0.5)
        marks = {line.get_label(): line for axes in panels[0] for line in axes.lines}
        figure.legend(list(marks.values()), list(marks), loc="outside lower center", ncols=3)
    return canvas.saved(figure, "svg", metadata={"Date": None, "Creator": None})
