"""The benchmark's tables, and their verdict."""

from dataclasses import dataclass

from ..report import print_row, print_table

#: This build's time over the baseline's, beyond which a row is missed.
MAX_SLOWDOWN = 1.1


@dataclass
class Table:
    """Prints rows as they come, and remembers whether any missed its requirement."""

    has_baseline: bool
    missed: bool = False

    def start(self, *headings: str) -> None:
        print_table([*headings, "time against the baseline"] if self.has_baseline else headings)

    def row(self, *cells: str, holds: bool = True, slowdown: float | None = None) -> None:
        cells = (*cells[:-1], self.judged(cells[-1], holds))
        if self.has_baseline:
            cells += ("" if slowdown is None else self.judged(f"{slowdown:.3f}×", slowdown <= MAX_SLOWDOWN),)
        print_row(cells)

    def at_most(
        self, name: str, value: float, limit: float, unit: str, slowdown: float | None = None
    ) -> None:
        # Three digits, without an exponent.
        shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        self.row(name, f"{shown} {unit}", f"{limit:g} {unit}", holds=value <= limit, slowdown=slowdown)

    def judged(self, cell: str, holds: bool) -> str:
        self.missed |= not holds
        return cell if holds else f"{cell} **missed**"
