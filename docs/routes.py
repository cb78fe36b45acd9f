"""Writes the driver's table of routes into the manual. Run it as `python -m docs.routes`."""

from pathlib import Path

from benchmarks.report import replace_section, table
from sparsebox._driver.table import ROUTES

PAGE = Path(__file__).parent / "how-to" / "choosing-a-method.md"


def text() -> str:
    rows = [
        [route.name, route.when, ", ".join(f"`{name}`" for name in route.methods if name != "auto")]
        for route in ROUTES
    ]
    return table(["route", "`auto` takes it for", "`method` names"], rows, left=3) + "\n"


if __name__ == "__main__":
    replace_section(PAGE, "routes", text())
