"""A reproduction from its settings to its folder."""

import io
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import matplotlib

from abprl._support import checks
from abprl.errors import BadValue
from abprl.evaluation.tables import write_table
from abprl.reproduction import paper
from abprl.reproduction.chase import Chase
from abprl.reproduction.clustering import Clustering
from abprl.reproduction.distance_strategy import DistanceStrategy
from abprl.reproduction.drawing import STYLE
from abprl.reproduction.free_prey import ActiveDiffusion, PassiveDiffusion
from abprl.reproduction.gradient_learning import GradientPolicies, SelfGeneratedField
from abprl.reproduction.points import Point
from abprl.reproduction.report import Chapter, render, verdict_counts
from abprl.reproduction.ring_learning import OtherReadings, RingLearning
from abprl.reproduction.section import Findings, Section
from abprl.reproduction.store import PointStore, worker_count
from abprl.reproduction.study import Composer, Study
from abprl.runs.folder import RECORD, SUMMARY, RunFolder
from abprl.runs.storage import write_atomically

FIGURES: dict[int, type[Section]] = {
    1: PassiveDiffusion,
    2: ActiveDiffusion,
    3: RingLearning,
    4: DistanceStrategy,
    5: GradientPolicies,
    6: Chase,
    7: SelfGeneratedField,
    8: Clustering,
}
COMMAND = "reproduce"


def run_reproduction(
    settings: Mapping[str, Any], path: Path | str, compose: Composer
) -> dict[str, Any]:
    """Write the figures and the report to the folder `path`, and return the summary."""
    began = time.perf_counter()
    study = Study(settings, compose, _store(settings))
    sections = [section(study) for section in _chosen_sections(settings)]
    trainings: list[Point] = [point for section in sections for point in section.trainings()]
    # What training will give is not known yet, but no check depends on the policy.
    rehearsal = [point for one in sections for point in one.points(paper.POLICIES).values()]
    for point in (*trainings, *rehearsal):
        point.check()

    with _report_folder(path, settings) as folder:
        # The slowest first, so that no worker is left with it at the end.
        trainings.sort(key=lambda point: not point.config["env"]["solid"])
        study.store.complete(trainings, "training")
        plans = [
            section.points({task: study.best(task)["policy"].tolist() for task in section.tasks})
            for section in sections
        ]
        points = [point for plan in reversed(plans) for point in plan.values()]
        study.store.complete(points, "point")

        chapters = []
        for section, plan in zip(sections, plans, strict=True):
            results = {key: study.store.result(point) for key, point in plan.items()}
            with matplotlib.rc_context(STYLE):
                chapters.append(_write_chapter(section, section.findings(results), folder.path))
        write_atomically(folder.path / "report.html", render(chapters, settings).encode())
        used = {study.store.path(point): point for point in (*trainings, *points)}.values()
        summary = {
            "verdicts": verdict_counts(chapters),
            "claims": {one.name: list(map(asdict, one.findings.claims)) for one in chapters},
            "checks": {one.name: list(map(asdict, one.findings.checks)) for one in chapters},
            "points": len(used),
            "points_simulated": study.store.simulated,
            "cpu_seconds": round(sum(float(study.store.result(p)["cpu_seconds"]) for p in used), 1),
            "seconds": round(time.perf_counter() - began, 2),
        }
        folder.write_summary(summary)
    return summary


def _store(settings: Mapping[str, Any]) -> PointStore:
    cache = settings["cache"]
    if not (isinstance(cache, str) and cache):
        raise BadValue("cache", cache, "the name of a folder")
    return PointStore(Path(cache).expanduser().absolute(), worker_count(settings["workers"]))


def _chosen_sections(settings: Mapping[str, Any]) -> list[type[Section]]:
    typed = settings["figures"]
    numbers = typed if isinstance(typed, list) else [typed]
    readings = [OtherReadings] if checks.flag("other_readings", settings["other_readings"]) else []
    if not (numbers or readings) or not all(type(n) is int and n in FIGURES for n in numbers):
        raise BadValue("figures", typed, "a number from 1 to 8, or a list such as [1,8]")
    return [*(FIGURES[number] for number in sorted(set(numbers))), *readings]


@contextmanager
def _report_folder(path: Path | str, settings: Mapping[str, Any]) -> Iterator[RunFolder]:
    """A new folder, or an earlier reproduction's: its points are kept, so nothing is lost."""
    folder = RunFolder(path)
    if folder.has(RECORD) and folder.record().get("command") == COMMAND:
        with folder.locked(), folder.recording_failure():
            (folder.path / SUMMARY).unlink(missing_ok=True)
            folder.write_config(settings)
            yield folder
    else:
        with folder.claim(settings, COMMAND):
            yield folder


def _write_chapter(section: Section, findings: Findings, folder: Path) -> Chapter:
    def drawn(extension: str, **options: Any) -> bytes:
        buffer = io.BytesIO()
        findings.figure.savefig(buffer, format=extension, **options)
        return buffer.getvalue()

    write_table(folder / f"{section.name}.csv", findings.rows)
    write_atomically(folder / f"{section.name}.png", drawn("png", dpi=300))
    pdf = drawn("pdf", dpi=300, metadata={"CreationDate": None})
    write_atomically(folder / f"{section.name}.pdf", pdf)
    return Chapter(section.name, section.title, findings, drawn("png", dpi=150))
