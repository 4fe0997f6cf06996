"""Every block of the manual and of the README runs."""

import pytest
from manual.reader import PAGES, Reader, reading

from abprl.lab.calibrating.synthetic import as_table, synthetic_tracks

# test_tutorials.py follows these at full length, and checks what they claim.
IN_FULL = (
    "microscope-tutorial.md",
    "other-libraries.md",
    "own-landscape.md",
    "own-parts.md",
    "python-api.md",
)


def record_tracks():
    table = as_table(synthetic_tracks(0, speed=2)).drop(columns="time (s)")
    table.rename(columns={"x (um)": "x", "y (um)": "y"}).to_csv("tracks.csv", index=False)


# What a page expects its reader to bring.
BROUGHT = {"calibration.md": record_tracks}


@pytest.mark.parametrize("page", PAGES)
def test_something_runs_every_block(page):
    assert all(callable(run) for run, _ in Reader(None, shorten=True).plan(page))


@pytest.mark.parametrize("block", ["```\nabprl train\n```", "```ruby\n1\n```", "```bash\nls\n```"])
def test_a_block_that_nothing_runs_is_noticed(block, tmp_path, monkeypatch):
    monkeypatch.setitem(PAGES, "new.md", tmp_path / "new.md")
    PAGES["new.md"].write_text(block)
    with pytest.raises(AssertionError, match="Nothing runs this"):
        Reader(None, shorten=True).plan("new.md")


@pytest.mark.parametrize(
    "block",
    [
        "bash\nabprl train env.particels=9",
        "bash\nscripts/benchmark --only sped",
        "bash\npip install '.[labs]'",
        "yaml\nenv: {box: -1}",
        "python\nfrom abprl import Wrld",
    ],
)
def test_a_wrong_block_fails(block, tmp_path, monkeypatch):
    monkeypatch.setitem(PAGES, "new.md", tmp_path / "new.md")
    PAGES["new.md"].write_text(f"```{block}\n```")
    with reading(tmp_path) as reader, pytest.raises(AssertionError, match="fails at"):
        reader.follow("new.md")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if page not in IN_FULL])
def test_the_page_runs(page, tmp_path):
    with reading(tmp_path) as reader:
        if page in BROUGHT:
            BROUGHT[page]()
        reader.follow(page)
