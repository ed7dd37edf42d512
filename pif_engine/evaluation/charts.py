"""Line charts as inline SVG, which needs no script and prints well."""

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

WIDTH, HEIGHT = 520, 300
LEFT, RIGHT, TOP, BOTTOM = 48, 506, 10, 256


class Series(NamedTuple):
    name: str
    colour: str
    dashes: str
    points: Sequence[tuple[float, float]]


class Axis(NamedTuple):
    ticks: Sequence[float]
    style: str

    def share(self, value: float) -> float:
        return (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0]) if len(self.ticks) > 1 else 0.5


def axis_from_zero(top: float, is_share: bool) -> Axis:
    """Returns an axis from 0 to at least `top`, with about five round ticks."""
    rough = max(top, 0.01) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(multiple * power for multiple in (1, 2, 5, 10) if multiple * power >= rough)
    ticks = [i * step for i in range(math.ceil(5 * rough / step - 1e-9) + 1)]
    return Axis(ticks, (".0%" if step >= 0.01 else ".1%") if is_share else "g")


def line_chart(title: str, remark: str, lines: Sequence[Series], x_title: str, x_axis: Axis, y_axis: Axis) -> str:
    def place(x: float, y: float) -> tuple[float, float]:
        return round(LEFT + x_axis.share(x) * (RIGHT - LEFT), 1), round(BOTTOM - y_axis.share(y) * (BOTTOM - TOP), 1)

    parts = []
    for tick in y_axis.ticks:
        y = place(0, tick)[1]
        parts.append(f'<path class="grid" d="M{LEFT} {y}H{RIGHT}"/>')
        parts.append(f'<text x="{LEFT - 8}" y="{y + 4}" text-anchor="end">{tick:{y_axis.style}}</text>')
    for tick in x_axis.ticks:
        parts.append(
            f'<text x="{place(tick, 0)[0]}" y="{BOTTOM + 18}" text-anchor="middle">{tick:{x_axis.style}}</text>'
        )
    parts.append(f'<text x="{(LEFT + RIGHT) / 2}" y="{HEIGHT - 6}" text-anchor="middle">{escape(x_title)}</text>')
    for line in lines:
        points = " ".join("{},{}".format(*place(x, y)) for x, y in line.points)
        if len(x_axis.ticks) == 1 and line.points:  # A lone dot could not show its line's dashes.
            points = "{0},{2} {1},{2}".format(LEFT, RIGHT, place(*line.points[0])[1])
        parts.append(f'<polyline points="{points}" {_stroke(line)}/>')
        for x, y in line.points:
            value = f"{y:.1%}" if y_axis.style.endswith("%") else f"{y:.2f}"
            tip = f"<title>{escape(line.name)}: {value} at {x:{x_axis.style}}</title>"
            parts.append('<circle cx="{}" cy="{}" r="3" '.format(*place(x, y)) + f'fill="{line.colour}">{tip}</circle>')
    legend = "".join(
        f'<li><svg viewBox="0 0 24 8"><path d="M0 4H24" {_stroke(line)}/></svg>{escape(line.name)}</li>'
        for line in lines
    )
    return (
        f"<figure><figcaption><h3>{escape(title)}</h3><p>{escape(remark)}</p></figcaption>"
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{escape(title)}">{"".join(parts)}</svg>'
        f"<ul>{legend}</ul></figure>"
    )


def _stroke(line: Series) -> str:
    return f'fill="none" stroke="{line.colour}" stroke-width="2" stroke-dasharray="{line.dashes or "none"}"'
