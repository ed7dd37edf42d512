"""The report as one HTML file, with no script and nothing to fetch."""

import base64
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from typing import Any

import orjson

from pif_engine.evaluation.charts import Axis, Series, axis_from_zero, line_chart
from pif_engine.evaluation.protocol import BASELINES, Report
from pif_engine.evaluation.tables import MEASURES, cells

Rows = list[dict[str, Any]]

_BLUE, _ORANGE, _GREEN, _PINK, _GREY, _BLACK = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#98a2b0", "#17202c"
_STYLES = {
    "hard-closest-point": (_GREY, "2 3"),
    "closest-point": (_GREY, "7 4"),
    "shortest-path": (_GREY, ""),
    "default": (_BLACK, ""),
    "maxll-simple": (_ORANGE, ""),
    "em-simple": (_ORANGE, "7 4"),
    "maxll-complex": (_GREEN, ""),
    "em-complex": (_GREEN, "7 4"),
    "maxll-default": (_BLUE, ""),
    "em-default": (_BLUE, "7 4"),
    "online": (_PINK, ""),
    "1-lag": (_ORANGE, ""),
    "2-lag": (_GREEN, ""),
    "offline": (_BLUE, "7 4"),
    "viterbi": (_BLACK, "2 3"),
}
_OTHER_COLOURS = (_PINK, "#d55e00", "#56b4e9", "#6a3d9a")
_TRUTHS = {
    "routes": "The truth is the routes that were supplied.",
    "dense": "The truth is the default model's match of all the fixes, so the shortest intervals flatter that model.",
    "withheld": "The fixes are too sparse to give a true route, so routes are judged by fixes that were withheld.",
}
_REMARKS = {
    "path_misses": "Steps whose route is not the true one. Lower is better.",
    "point_misses": "Fixes placed off the true route, or over 25 m along it. Lower is better.",
    "miscoverage": "The share of each true path's length that the estimate leaves out. Lower is better.",
    "path_log_likelihood": "Minus the log probability of the true route, per step. Lower is better.",
    "path_entropy": "How widely probability is spread over paths, in nats. Lower is more confident.",
    "withheld_misses": "Withheld fixes over 30 m from the route. Lower is better.",
    "stretch": "Route length over the length of the line through all fixes. Detours raise it.",
}
_CHART_TITLES = {"path_log_likelihood": "Surprise at the true route"}


def as_json(report: Report) -> bytes:
    return orjson.dumps(report, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


def as_html(report: Report, title: str) -> bytes:
    rows, has_truth = report["results"], report["truth"] != "withheld"
    main = "path_misses" if has_truth else "withheld_misses"
    viterbi = _where(rows, strategy="viterbi")
    intervals_s = sorted({row["interval_s"] for row in rows})
    shown_s = min(intervals_s, key=lambda interval_s: abs(interval_s - 60))
    best = min(_where(viterbi, interval_s=shown_s), key=lambda row: row[main])
    body = [_introduction(report, title), _tiles(best, _where(viterbi, interval_s=shown_s), main)]
    if has_truth:
        charts = [
            _chart(viterbi, "model", name) for name in (main, "miscoverage", "point_misses", "path_log_likelihood")
        ]
        body += [_section("Models, with Viterbi", charts)]
        own = _where(rows, model=best["model"])
        charts = [_chart(own, "strategy", name) for name in (main, "path_log_likelihood", "path_entropy")]
        body += [
            _section(f"Strategies, with {best['model']}", [*charts, _calibration(_where(own, interval_s=shown_s))])
        ]
    else:
        body += [_section("Models, with Viterbi", [_chart(viterbi, "model", name) for name in (main, "stretch")])]
    body.append("<h2>All figures</h2>")
    body += [_table(f"Every {each:g} s", cells(_where(rows, interval_s=each)), not has_truth) for each in intervals_s]
    if report["learned"]:
        body.append(_table("Learned parameters, as a mean over the folds", _parameter_cells(report["learned"]), False))
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">"
        f"<title>Evaluation of {escape(title)}</title><style>{style}</style>{''.join(body)}</html>\n"
    ).encode(errors="replace")


def _where(rows: Rows, **wanted: Any) -> Rows:
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def _introduction(report: Report, title: str) -> str:
    tracks = f"{report['vehicles']:,} track{'s' * (report['vehicles'] != 1)}"
    data = base64.b64encode(as_json(report)).decode()
    return (
        f"<h1>Map-matching accuracy on {escape(title)}</h1>"
        f"<p>{report['fixes']:,} fixes of {tracks}, usually {report['usual_interval_s']:g} s apart, thinned to each "
        f"interval. {escape(_TRUTHS[report['truth']])} Learned models are tested only on fixes that they never saw, in "
        f"{report['folds']} folds split by {report['split_by']}. "
        f'<a download="evaluation.json" href="data:application/json;base64,{data}">Download as JSON</a></p>'
        + "".join(f"<p>{escape(note)}</p>" for note in report["notes"])
    )


def _tiles(best: dict[str, Any], rivals: Rows, main: str) -> str:
    what = f"{MEASURES[main].title.lower()} at {best['interval_s']:g} s"
    tiles = [(f"{best[main]:.1%}", f"{what} with {best['model']}, the best here")]
    baselines = sorted((row for row in rivals if row["model"] in BASELINES), key=lambda row: row[main])
    for row in (*_where(rivals, model="default"), *baselines[:1]):
        if row is not best:
            kind = "untrained default model" if row["model"] == "default" else f"best baseline, {row['model']}"
            tiles.append((f"{row[main]:.1%}", f"with the {kind}"))
    if best.get("miscoverage") is not None:
        tiles.append((f"{1 - best['miscoverage']:.1%}", f"of each true path is covered by {best['model']}"))
    return (
        '<div class="tiles">' + "".join(f"<div><b>{a}</b><span>{escape(b)}</span></div>" for a, b in tiles) + "</div>"
    )


def _section(title: str, charts: Sequence[str]) -> str:
    return f'<h2>{escape(title)}</h2><div class="charts">{"".join(charts)}</div>'


def _chart(rows: Rows, key: str, measure: str) -> str:
    lines = []
    for number, name in enumerate(dict.fromkeys(row[key] for row in rows)):
        points = [
            (row["interval_s"], abs(row[measure])) for row in _where(rows, **{key: name}) if row[measure] is not None
        ]
        lines.append(Series(name, *_STYLES.get(name, (_OTHER_COLOURS[number % len(_OTHER_COLOURS)], "")), points))
    y_axis = axis_from_zero(
        max((y for line in lines for _, y in line.points), default=0), "%" in MEASURES[measure].style
    )
    x_axis = Axis(sorted({row["interval_s"] for row in rows}), "g")
    title = _CHART_TITLES.get(measure, MEASURES[measure].title)
    return line_chart(title, _REMARKS[measure], lines, "Seconds between fixes", x_axis, y_axis)


def _calibration(rows: Rows) -> str:
    lines = [Series("perfect", _GREY, "2 3", [(0, 0), (1, 1)])]
    for row in rows:
        if row["strategy"] in ("online", "2-lag", "offline"):
            points = [(each["stated"], each["right"]) for each in row["calibration"] if each["steps"] >= 10]
            lines.append(Series(row["strategy"], *_STYLES[row["strategy"]], points))
    axis, title = axis_from_zero(1, True), f"Calibration at {rows[0]['interval_s']:g} s"
    remark = "How often a route is right, in groups of ten steps or more. Below the diagonal is overconfident."
    return line_chart(title, remark, lines, "Probability given to the route", axis, axis)


def _parameter_cells(learned: Rows) -> list[list[str]]:
    lines = [["Model", "Interval", "σ", "Characteristic length", "Cost of a left turn", "Cost of a right turn"]]
    for row in learned:
        length_m, weights = row["characteristic_length_m"], row["weights"]
        turns = (f"{-weights[name]:z.2f}" if name in weights else "" for name in ("left_turns", "right_turns"))
        length = f"{length_m:,.0f} m" if length_m else ""
        lines.append([row["model"], f"{row['interval_s']:g} s", f"{row['sigma_m']:.1f} m", length, *turns])
    return lines


def _table(title: str, lines: list[list[str]], is_open: bool) -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in lines[0])
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in line) + "</tr>" for line in lines[1:])
    return (
        f"<details{' open' * is_open}><summary>{escape(title)}</summary>"
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></details>"
    )
