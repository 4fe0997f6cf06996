"""The benchmark's tables and plot."""

import platform
from collections.abc import Sequence

import llvmlite.binding
import numpy as np
from matplotlib.figure import Figure

from abprl._support.threads import available_cores
from abprl.tables import Row, markdown


def machine() -> str:
    from abprl.backends._cpu import target

    cores = f"{available_cores()} cores of {llvmlite.binding.get_host_cpu_name()}"
    return (
        f"{platform.system()}, {cores}; kernels built for {target.NAME} ({target.INSTRUCTION_SET})"
    )


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
    return str(value)


def table(title: str, rows: Sequence[Row]) -> str:
    """Markdown that also reads well in a terminal."""
    cells = [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    return f"{title}:\n\n{markdown(cells)}"


def speed_plot(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    programs = [name for name in rows[0] if name not in ("system", "speed-up", "over the fastest")]
    for program, marker in zip(programs, "osD^v", strict=True):
        axes.plot([row[program] for row in rows], np.arange(len(rows)), marker, label=program)
    axes.set_yticks(np.arange(len(rows)), [row["system"] for row in rows])
    axes.set(xscale="log", xlabel="nanoseconds per particle-step on one core (left is faster)")
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=len(programs), frameon=False, fontsize="small")
    return figure
