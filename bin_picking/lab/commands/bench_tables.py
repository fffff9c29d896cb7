"""What `bench` prints for people."""

from typing import Any


def print_tables(figures: dict[str, Any]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from bin_picking.lab.benchmark.figures import HARD_PUSH

    console = Console(markup=False, highlight=False)
    console.width = max(console.width, 120)
    title = f"{figures['bins']} simulated bins, {figures['set']} set, {figures['planner']} planner"
    table = Table("Parts", title=title, box=box.SIMPLE_HEAD)
    for heading in (
        "Attempts",
        "Success",
        "95% interval",
        "Multiple",
        "Put back",
        "Drops",
        "Misses",
        "Cleared",
    ):
        table.add_column(heading, justify="right")
    for family, row in figures["families"].items():
        table.add_row(family, *_cells(row))
    table.add_section()
    if figures["unholdable"]["parts"]:
        table.add_row("holdable", *_cells(figures["holdable"]))
        table.add_row("unholdable", *_cells(figures["unholdable"]))
    if figures["tangling"]["parts"] and figures["not_tangling"]["parts"]:
        table.add_row("not tangling", *_cells(figures["not_tangling"]))
        table.add_row("tangling", *_cells(figures["tangling"]))
    table.add_row("all", *_cells(figures), style="bold")
    console.print(table)

    for label, key in (
        ("Endings", "endings"),
        ("Failures", "causes"),
        ("Collisions", "collision_kinds"),
    ):
        counts = ", ".join(f"{count} {name}" for name, count in figures[key].items())
        console.print(f"  {label}: {counts or 'none'}")
    if figures["at_target"] or figures["set_aside"]:
        console.print(
            "  At the target: {at_target}, of which {misplaced} are over 2 mm or 3° off. "
            "Set aside: {set_aside}".format(**figures)
        )
        for reason, count in figures["set_aside_reasons"].items():
            console.print(f"    {count} × {reason}")
    if figures["predicted"] is not None:
        console.print(f"  Predicted success: {figures['predicted']:.1%}")
    console.print(f"  Hard landings: {figures['hard_landings']}")
    console.print(
        f"  Pushes: {figures['pushes']}, of which {figures['hard_pushes']} took over "
        f"{HARD_PUSH:g} N; the hardest took {figures['hardest_push_newtons']:.0f} N"
    )
    console.print(f"  Parts lost outside the bin: {figures['lost']}")
    console.print(f"  Simulated time in motion: {figures['simulated_seconds']:.0f} s")
    console.print(
        "  With {waiting_seconds:.0f} s of waiting for the camera and the software: "
        "{picks_per_hour} successful picks an hour, of {attempts_per_hour} attempts".format(
            **figures["cycle"]
        )
    )

    stages = figures["stage_milliseconds"]
    table = Table("Processor ms", box=box.SIMPLE_HEAD)
    for stage in stages:
        table.add_column(stage, justify="right")
    for statistic in ("median", "p95"):
        table.add_row(statistic, *(f"{times[statistic]:.0f}" for times in stages.values()))
    console.print(table)
    console.print("  Capture, pick, place and home are mostly the simulator's own time.")


def _cells(row: dict[str, Any]) -> list[str]:
    tried = row["attempts"] > 0
    return [
        str(row["attempts"]),
        f"{row['success_rate']:.1%}" if tried else "-",
        "{:.1%} to {:.1%}".format(*row["interval"]) if tried else "-",
        *(str(row[key]) for key in ("multiple_picks", "put_back", "drops", "misses")),
        f"{row['delivered']}/{row['parts']} {row['cleared'] or 0:6.1%}",
    ]


def suite_line(name: str, figures: dict[str, Any]) -> str:
    tried = figures["attempts"] > 0
    success = (
        "{:.1%} ({:.1%} to {:.1%})".format(figures["success_rate"], *figures["interval"])
        if tried
        else "-"
    )
    predicted = "-" if figures["predicted"] is None else f"{figures['predicted']:.1%}"
    return (
        f"{name}, simulated: {figures['attempts']} attempts, success {success}, predicted "
        f"{predicted}, cleared {figures['holdable']['cleared'] or 0:.1%} of the holdable parts, "
        f"{figures['collisions']} collisions, {figures['wrongly_empty']} wrongly empty."
    )
