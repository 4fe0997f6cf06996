"""Each release's own README, tutorials and examples run on today's code.

programs/ holds copies of them, by release. Never change those: mend the code that they call.
"""

from pathlib import Path

import pytest
from manual.reader import reading
from manual.shortening import shortened_example

PROGRAMS = Path(__file__).with_name("programs")
PAGES = sorted(page.relative_to(PROGRAMS).as_posix() for page in PROGRAMS.rglob("*.md"))
EXAMPLES = sorted(
    script.relative_to(PROGRAMS).as_posix()
    for script in PROGRAMS.glob("*/examples/*.py")
    if script.stem not in ("seeds", "swarm_tuning")
)
# For an example that reads stored runs: the command that makes them, in the folder `runs`.
NEEDS = {
    "cross_hat": "abprl train task=cross_hat hydra.run.dir=runs",
    "phase_separation": "abprl evaluate -m task=phase_separation policy=baseline"
    " env.particles=100,200 actions.speed=18,36 evaluate.interval=200 hydra.sweep.dir=runs",
}

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("page", PAGES)
def test_the_page_runs(page, tmp_path):
    with reading(tmp_path, project=PROGRAMS / Path(page).parts[0]) as reader:
        assert reader.plan(PROGRAMS / page)
        reader.follow(PROGRAMS / page)


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_example_gives_a_table_or_a_picture(example, tmp_path):
    release, _, script = example.partition("/")
    needs = NEEDS.get(Path(script).stem)
    with reading(tmp_path, project=PROGRAMS / release) as reader:
        if needs:
            reader.run(needs)
        reader.printed = ""
        reader.run(f"python {script} {'runs' if needs else ''}")
    picture = Path(script).stem.replace("_", "?") + ".png"
    assert "---" in reader.printed or any(tmp_path.rglob(picture))


@pytest.mark.parametrize("script", sorted(PROGRAMS.glob("*/examples/swarm_tuning.py")))
def test_the_tuning_example_runs(script, tmp_path, capsys):
    """It has no `main` for the reader to call."""
    with (
        reading(tmp_path, project=script.parents[1]),
        shortened_example(script.stem) as (tuning, _),
    ):
        tuning.tune("rotate_rod")
    assert "mean angular_speed" in capsys.readouterr().out
