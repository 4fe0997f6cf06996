from dataclasses import replace

import numpy as np
import pytest

from abprl.errors import SettingError
from abprl.lab.calibrating._averages import covariance, displacements
from abprl.lab.calibrating.calibration import calibrate
from abprl.lab.calibrating.synthetic import synthetic_tracks

TRUE = {"diffusion": 0.2, "speed": 2, "rotational_diffusion": 0.3, "turning_rate": -0.8}
CAMERA = {"noise": 0.05, "blur": 1, "drift": 0.5 + 0.2j, "lost": 0.05}


def assert_recovers(result, true):
    assert result.values.keys() == true.keys()
    for name, measured in result.values.items():
        assert measured.value == pytest.approx(true[name], abs=4 * measured.stderr), name
        assert measured.stderr < 0.15 * abs(true[name]), name


def said(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize("drift", ["varying", "steady", "none"])
def test_the_jackknife_is_what_leaving_a_track_out_gives(drift):
    def average(tracks):
        rows, moves = displacements(tracks, 2)
        return covariance(tracks, rows, moves, np.exp(1j * tracks.angle[rows]), drift)

    tracks = synthetic_tracks(0, 4, 30, speed=2, angle_noise=0, drift=1, lost=0.3)
    whole = average(tracks)
    without = [average(tracks.only(np.arange(4) != track)).value for track in range(4)]
    np.testing.assert_allclose(whole.value + whole.shifts, without)


@pytest.mark.parametrize("angle_noise", [None, 0.2])
def test_swimmers_behind_a_poor_camera(angle_noise):
    tracks = synthetic_tracks(0, **TRUE, **CAMERA, angle_noise=angle_noise, stuck=5, shake=0.05)
    result = calibrate(tracks)
    assert result.active
    assert (result.orientations is None) == (angle_noise is None)
    assert said(result, "left out: 5 of 35")
    assert not said(result, "misses")
    assert_recovers(result, TRUE)


@pytest.mark.parametrize("blur", [0, 3, 4])
def test_neither_smear_nor_drift_passes_for_swimming(blur):
    result = calibrate(synthetic_tracks(1, 100, 150, blur=blur, drift=1, noise=0.02))
    assert (result.active, result.drift) == (False, "steady")
    assert said(result, "smears") == (blur > 1)
    assert_recovers(result, {"diffusion": 0.2})


def test_short_tracks_of_swimmers_are_not_called_passive():
    results = [calibrate(synthetic_tracks(seed, 3, 60, speed=3, **CAMERA)) for seed in range(10)]
    assert {result.active for result in results} == {True, None}
    assert all(result.fixed() == {} for result in results if not result.active)


def test_options_take_effect():
    tracks = synthetic_tracks(2, drift=1, blur=3, stuck=30)
    assert_recovers(calibrate(tracks), {"diffusion": 0.2})
    assert calibrate(tracks, drift="none").active
    assert calibrate(tracks, keep_stuck=True).values["diffusion"].interval[1] < 0.15
    assert calibrate(tracks, first_lag=1).values["diffusion"].interval[1] < 0.2
    fast = synthetic_tracks(2, speed=10, blur=1)
    unknown, known = (calibrate(fast, exposure=e).values["diffusion"] for e in (None, 0.1))
    assert known.stderr < unknown.stderr
    for option in ({"drift": "some"}, {"first_lag": 500}, {"exposure": 0.2}):
        with pytest.raises(SettingError, match="is refused"):
            calibrate(tracks, **option)


def test_particles_stuck_under_a_flowing_liquid():
    tracks = synthetic_tracks(3, 20, stuck=8, noise=0.03)
    flowing = replace(tracks, position=tracks.position + 0.1 * tracks.frame * (tracks.track < 20))
    result = calibrate(flowing)
    assert said(result, "left out: 8 of 28")
    assert not result.active
    assert_recovers(result, {"diffusion": 0.2})


def test_passive_particles_with_orientations_have_a_rotational_diffusion():
    result = calibrate(synthetic_tracks(4, turning_rate=1, angle_noise=0.1, **CAMERA))
    assert not result.active
    assert_recovers(result, {"diffusion": 0.2, "rotational_diffusion": 0.3, "turning_rate": 1})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda angle: -angle, "mirrored"),
        (lambda angle: angle + np.pi / 2, "° to the orientation"),
        (lambda angle: angle % np.pi, "no head from tail"),
        (lambda angle: angle * 0, "never change"),
        (lambda angle: angle[::-1], "do not swim along them"),
        (np.random.default_rng(0).permutation, "forgotten"),
    ],
)
def test_angles_in_other_conventions(change, words):
    tracks = synthetic_tracks(5, **TRUE, angle_noise=0.1)
    result = calibrate(replace(tracks, angle=change(tracks.angle)))
    assert said(result, words)
    assert_recovers(result, TRUE)


def test_wrong_links_are_cut():
    tracks = synthetic_tracks(6)
    result = calibrate(
        replace(tracks, position=tracks.position + 30 * (tracks.frame > 100 + tracks.track))
    )
    assert said(result, "broken: 30")
    assert_recovers(result, {"diffusion": 0.2})


def test_one_track_is_cut_into_pieces():
    result = calibrate(synthetic_tracks(7, 1, 10_000, **TRUE, **CAMERA))
    assert said(result, "cut into pieces")
    assert_recovers(result, TRUE)


def test_motion_of_another_kind_is_pointed_out():
    tracks = synthetic_tracks(8)
    caged = replace(
        tracks, position=np.sin(tracks.position.real) + 1j * np.sin(tracks.position.imag)
    )
    assert said(calibrate(caged), "misses the mean-square displacement")


@pytest.mark.parametrize(
    ("tracks", "cause"),
    [
        (synthetic_tracks(0, 50, 6), "the longest has 6 positions"),
        (synthetic_tracks(0, 2, 15), "too few and too short"),
        (synthetic_tracks(0, 5, 50, diffusion=0), "do not move"),
        (synthetic_tracks(0, 5, 50, diffusion=0, drift=1), "apart from their drift"),
    ],
)
def test_tracks_that_fix_nothing_are_refused(tracks, cause):
    with pytest.raises(SettingError, match=cause):
        calibrate(tracks)
