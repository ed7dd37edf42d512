"""The report's measures by name, and as a table of text."""

from typing import Any, NamedTuple

from pif_engine.evaluation.protocol import Report


class Measure(NamedTuple):
    title: str
    style: str

    def text(self, value: float | None) -> str:
        return "n/a" if value is None else format(value, self.style)


MEASURES = {
    "steps": Measure("Steps", ","),
    "point_misses": Measure("Point misses", ".1%"),
    "path_misses": Measure("Path misses", ".1%"),
    "miscoverage": Measure("Miscoverage", ".1%"),
    "paths_not_found": Measure("Not found", ".1%"),
    "point_log_likelihood": Measure("Point log lik.", "z.2f"),
    "path_log_likelihood": Measure("Path log lik.", "z.2f"),
    "point_entropy": Measure("Point entropy", "z.2f"),
    "path_entropy": Measure("Path entropy", "z.2f"),
    "calibration_error": Measure("Calibration error", ".3f"),
    "withheld_fixes": Measure("Withheld fixes", ","),
    "withheld_misses": Measure("Withheld-fix misses", ".1%"),
    "stretch": Measure("Stretch", ".3f"),
}


def cells(rows: list[dict[str, Any]]) -> list[list[str]]:
    """Returns the table's header, and then a line for each row of results."""
    names = [name for name in MEASURES if name in rows[0]]
    lines = [["Model", "Interval", "Strategy", *(MEASURES[name].title for name in names)]]
    for row in rows:
        figures = (MEASURES[name].text(row[name]) for name in names)
        lines.append([row["model"], f"{row['interval_s']:g} s", row["strategy"], *figures])
    return lines


def as_text(report: Report) -> str:
    lines = cells(report["results"])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    table = ["  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in lines]
    return "\n".join(table + report["notes"])
