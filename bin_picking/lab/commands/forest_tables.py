"""The tables that `train` and `experiment forest` both print."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

_RATES = {"precision": "Precision", "recall": "Recall", "f": "F", "accuracy": "Accuracy"}


def print_rates(heading: str, rows: Iterable[tuple[object, Mapping[str, Any]]]) -> None:
    cells = [[str(name), *(f"{rates[key]:.3f}" for key in _RATES)] for name, rates in rows]
    print_table([heading, *_RATES.values()], cells)


def print_confusion(heading: str, figures: Mapping[str, Any]) -> None:
    print_table(
        [heading, "Succeeded", "Failed"],
        [
            ["Predicted to succeed", figures["true_positives"], figures["false_positives"]],
            ["Predicted to fail", figures["false_negatives"], figures["true_negatives"]],
        ],
    )


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(headings[0], box=box.SIMPLE_HEAD)
    for heading in headings[1:]:
        table.add_column(heading, justify="right")
    for row in rows:
        table.add_row(*map(str, row))
    console = Console(markup=False, highlight=False)
    console.width = max(console.width, 100)
    console.print(table)
