"""`report.html` and `plots/` for one run."""

import os
from html import escape
from pathlib import Path

from testbed.report.files import PAGE
from testbed.report.saving import save
from testbed.results import open_results
from testbed.scoring.summary import in_rank_order, main_metrics


def write_report(folder: str | os.PathLike[str]) -> Path:
    metrics = open_results(folder).metrics
    columns = main_metrics(metrics)
    rows = [["", *(each.heading for each in columns)]] + [
        [name, *(each.text(metrics["estimators"][name][each.name]) for each in columns)]
        for name in in_rank_order(metrics)
    ]
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}" for cell in row) for row in rows)
    head = '<!doctype html><meta charset="utf-8"><meta name="generator" content="pmu-testbed">'
    path = Path(folder) / PAGE
    save(path, f"{head}<table>{body}</table>".encode())
    return path
