"""The curves of tuning and training, as addresses of SVG images that hold their own data."""

from collections.abc import Mapping, Sequence

from lmsmt.experiment.report.runs import Run
from lmsmt.metrics.corpus import reported_metrics


def curve_charts(runs: Sequence[Run]) -> list[tuple[str, str]]:
    """A caption and an image for each curve. A feature that several runs share is drawn once."""
    tuning = {run.name: run.curves["tuning"] for run in runs if run.curves.get("tuning")}
    titles = dict.fromkeys(reported_metrics(run.metric)[run.metric] for run in runs if run.name in tuning)
    charts = [(f"Tuning: dev {' and '.join(titles)} by round", _chart(tuning, 0))] if tuning else []
    drawn = []
    for run in runs:
        for feature, epochs in run.curves.get("training", {}).items():
            if (feature, epochs) not in drawn:
                drawn.append((feature, epochs))
                losses = {key: [epoch[f"{key}_loss"] for epoch in epochs] for key in ("training", "held_out")}
                owner = f" of {run.name}" if len(runs) > 1 else ""
                charts.append((f"{feature}{owner}: loss by epoch", _chart(losses, 1)))
                for key in (key for key in epochs[0] if not key.endswith("_loss")):
                    series = {"held_out": [epoch[key] for epoch in epochs]}
                    charts.append((f"{feature}{owner}: {key} by epoch", _chart(series, 1)))
    return charts


def _chart(series: Mapping[str, Sequence[float]], first_step: int) -> str:
    import pygal  # Slow to import, and only this needs it.

    style = pygal.style.Style(
        background="white", font_family="sans-serif", label_font_size=12, major_label_font_size=12
    )
    chart = pygal.Line(
        js=[],
        style=style,
        width=440,
        height=240 + 20 * (len(series) // 2),
        legend_at_bottom=True,
        legend_at_bottom_columns=2,
        max_scale=6,
    )
    chart.x_labels = [str(first_step + step) for step in range(max(map(len, series.values())))]
    for name, values in series.items():
        chart.add(name, list(values))
    return chart.render_data_uri()
