import json
import re
import sys

import pint
import pytest
from hydra import compose, initialize_config_dir
from PIL import Image

from abprl.calibrate import main
from abprl.lab.calibrating.synthetic import as_table, synthetic_tracks


@pytest.fixture
def run(tmp_path, capsys):
    def run(tracks, *options, **renamed):
        as_table(tracks).rename(columns=renamed).to_csv(tmp_path / "tracks.csv", index=False)
        main([str(tmp_path / "tracks.csv"), "--out", str(tmp_path / "out"), *options])
        with initialize_config_dir(str(tmp_path / "out"), version_base="1.3"):
            settings = compose(overrides=["+lab=calibrated"]).lab
        summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
        return summary, settings, capsys.readouterr().out

    return run


def test_swimmers_give_settings_that_hydra_and_pint_read(run, tmp_path):
    tracks = synthetic_tracks(0, speed=2, turning_rate=1, angle_noise=0.1)
    summary, settings, report = run(tracks, "--diameter", "6,5 microns")
    assert summary["active"] is True
    assert "The particles are active." in report
    quantity = pint.UnitRegistry().Quantity
    assert quantity(settings.diameter).m_as("um") == 6.5
    true = {"diffusion": 0.2, "speed": 2, "rotational_diffusion": 0.3, "turning_rate": 1}
    for name, value in true.items():
        assert summary[name] == pytest.approx(value, abs=4 * summary[f"{name}_stderr"])
        written = quantity(settings[name]).m_as(summary["units"][name])
        assert written == pytest.approx(summary[name], rel=1e-4)
    with Image.open(tmp_path / "out" / "fit.png") as picture:
        assert picture.size == (1200, 680)


def test_passive_particles_give_only_a_diffusion_coefficient(run):
    summary, settings, report = run(synthetic_tracks(0, drift=1))
    assert (summary["active"], summary["speed"], summary["speed_stderr"]) == (False, None, None)
    assert list(settings) == ["diffusion"]
    assert "passive" in report


def test_pixels_take_their_size_and_the_report_names_the_columns(run):
    options = "--pixel-size", "0.5 um/pixel", "--frame-rate", "10 frames/s", "--diameter", "6 px"
    summary, settings, report = run(synthetic_tracks(0), *options, **{"x (um)": "X", "y (um)": "Y"})
    assert settings.diameter == "3 um"
    assert summary["diffusion"] == pytest.approx(0.05, abs=4 * summary["diffusion_stderr"])
    assert summary["columns"] == {
        "the track": "id",
        "the frame's number": "frame",
        "the time, in units of 1 s": "time (s)",
        "x, in units of 0.5 um": "X",
        "y, in units of 0.5 um": "Y",
    }
    assert re.search(r"X +x, in units of 0.5 um", report)


def test_what_the_tracks_do_not_fix_is_said_and_left_out(run):
    tracks = synthetic_tracks(0, 20, 15, speed=3, rotational_diffusion=0.001, noise=0.05)
    summary, settings, report = run(tracks)
    assert "too short, too few or too noisy to fix the rotational diffusion" in report
    assert summary["rotational_diffusion"] is None
    assert "rotational_diffusion" not in settings
    assert "speed" in settings


def test_the_folder_of_a_run_is_not_overwritten(run, tmp_path, capsys):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "summary.json").write_text('{"format": 1, "final_reward": 2}')
    with pytest.raises(SystemExit, match="2"):
        run(synthetic_tracks(0, 5, 20))
    assert "Choose another --out" in capsys.readouterr().err
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["summary.json"]


def test_without_the_extra_it_says_how_to_install_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pint", None)
    with pytest.raises(SystemExit, match="2"):
        main(["tracks.csv"])
    assert 'pip install ".[lab]"' in capsys.readouterr().err
