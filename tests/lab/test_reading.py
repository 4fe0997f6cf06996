import re

import numpy as np
import pandas as pd
import pytest

from abprl.errors import SettingError
from abprl.lab.calibrating.reading import read_tracks
from abprl.lab.calibrating.synthetic import as_table, synthetic_tracks

TRACKS = synthetic_tracks(0, 4, 30, interval=0.25, angle_noise=0, lost=0.1)
TABLE = as_table(TRACKS)
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
IN_PIXELS = TABLE.assign(x=TABLE["x (um)"] * 2, y=TABLE["y (um)"] * 2)[["id", "frame", "x", "y"]]
SCALE = {"pixel_size": "0.5 um", "frame_rate": "4"}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        if not isinstance(content, str | bytes):
            content = content.to_csv(index=False)
        file = tmp_path / "tracks.csv"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_tracks(file, **options)

    return read


def assert_right(tracks):
    assert tracks.track.tolist() == TRACKS.track.tolist()
    assert tracks.frame.tolist() == TRACKS.frame.tolist()
    assert tracks.interval == pytest.approx(0.25)
    np.testing.assert_allclose(tracks.position, TRACKS.position)


SAVED = {
    "clean": CLEAN,
    "semicolons": SEMICOLONS,
    "excel_hint": "sep=;\n" + SEMICOLONS,
    "tabs_and_commas": SEMICOLONS.replace(";", "\t"),
    "quoted_commas": TABLE.to_csv(index=False, decimal=","),
    "spaces": CLEAN.replace(" ", "").replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "capitals": CLEAN.upper(),
    "title": "Positions x, y of 3 May\n\n" + CLEAN,
    "empty_rows": CLEAN.replace("\n", "\n\n,,,,,\n"),
    "trailing_commas": CLEAN.replace("\n", ",\n"),
    "windows_lines": CLEAN.replace("\n", "\r\n"),
    "repeated": CLEAN + CLEAN,
    **{f"micro_sign_as_{sign}": CLEAN.replace("um", f"{sign}m") for sign in ("?", "\ufffd", "Âµ")},
    "units_as_words": CLEAN.replace(" (um)", " in microns"),
    "shuffled": TABLE.sample(frac=1, random_state=0),
    "times_only": TABLE.drop(columns="frame"),
    "every_fifth_frame": TABLE.assign(frame=TABLE["frame"] * 5 + 3),
    "named_tracks": TABLE.assign(id="Track_" + TABLE["id"].astype(str)),
    "other_units": TABLE.assign(
        **{"x_nm": TABLE["x (um)"] * 1000, "Theta [°]": np.degrees(TABLE["angle (rad)"])}
    ).drop(columns=["x (um)", "angle (rad)"]),
    **{
        encoding: SEMICOLONS.replace("um", "µm").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1251")
    },
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_tracks(read, form):
    tracks, notes = read(SAVED[form])
    assert_right(tracks)
    np.testing.assert_allclose(tracks.angle, TRACKS.angle)
    assert notes == []


def headed(header, *columns):
    """The tracks in pixels, with these columns under this header."""
    table = IN_PIXELS.assign(s=TABLE["time (s)"], ms=250 * TABLE["frame"], row=range(len(TABLE)))
    return f"{header}\n" + table[list(columns)].to_csv(index=False, header=False)


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        (",particle,frame,x,y", "row id frame x y", {}),
        ("frame,y,x,frame,particle", "frame y x frame id", {}),
        ("frame,y,x,frame,particle", "frame y x frame id", {"columns": {"frame": "frame"}}),
        (" ,Trajectory,Frame,x,y", "row id frame x y", {}),
        *[(f" ,Track {n},Slice {n},X,Y", "row id frame x y", {}) for n in ("n°", "nÂ°", "No.")],
        ("Nr,TID,PID,x [pixel],y [pixel],t [sec]", "row id row x y s", {"frame_rate": None}),
        ("Nr,TID,PID,x [pixel],y [pixel],t [sec]", "row id row x y frame", {}),
        *[("id,time,x,y", f"id {clock} x y", {}) for clock in ("frame", "s", "ms")],
        ("id,time (ms),x,y", "id ms x y", {}),
        ("id,time (ms),x,y", "id ms x y", {"columns": {"frame": "time (ms)"}}),
        ("id,Zeit_msec,x,y", "id ms x y", {"columns": {"frame": "Zeit_msec"}}),
        ("id,time,x,y", "id ms x y", {"columns": {"frame": "time"}, "frame_rate": 1000}),
        ("id,time_sec,x,y", "id s x y", {"frame_rate": None}),
        ("id,frame,x (a.u.),y (a.u.)", "id frame x y", {}),
        ("id,frame,x,X,y", "id frame row x y", {"columns": {"x": "X"}}),
    ],
)
def test_the_headers_of_other_trackers(read, header, columns, options):
    assert_right(read(headed(header, *columns.split()), **SCALE | options)[0])


def test_imaris_with_its_column_of_units(read):
    table = TABLE.assign(unit="µm", frame=TABLE["frame"] + 1, spot=range(len(TABLE)))
    content = "\nPosition\n ==== \nPosition X,Position Y,Unit,Time,TrackID,ID\n"
    columns = ["x (um)", "y (um)", "unit", "frame", "id", "spot"]
    content += table[columns].to_csv(index=False, header=False)
    assert_right(read(content, frame_rate=4)[0])
    tracks, notes = read(content, frame_rate=4, pixel_size="2 um")
    np.testing.assert_allclose(tracks.position, 2 * TRACKS.position)
    assert notes == ["--pixel-size replaces the file's own unit, µm."]


@pytest.mark.parametrize("heading", ["{0}{1}", "{0}_{1} (px)", "bead{1}_{0}", "{0}"])
def test_a_wide_table(read, heading):
    wide = IN_PIXELS.pivot(index="frame", columns="id").sort_index(axis=1, level="id")
    wide.columns = [heading.format(*column) for column in wide.columns]
    assert_right(read(wide.to_csv(), **SCALE)[0])


@pytest.mark.parametrize("header", ["frame,x,y", "mass A\nt,x,y"])
def test_one_particle_needs_no_id(read, header):
    one = IN_PIXELS[IN_PIXELS["id"] == 0].drop(columns="id")
    tracks, _ = read(f"{header}\n" + one.to_csv(index=False, header=False), **SCALE)
    np.testing.assert_allclose(tracks.position, TRACKS.position[TRACKS.track == 0])


@pytest.mark.parametrize("filler", [0, -1, 9999, "ffill", "bfill"])
def test_padding_is_left_out(read, filler):
    frames = range(-8, 30) if filler == "bfill" else range(38)
    whole = as_table(synthetic_tracks(0, 4, 30)).set_index(["id", "frame"])[["x (um)", "y (um)"]]
    if not isinstance(filler, str):
        whole = whole.sample(frac=0.8, random_state=0).sort_index()
    padded = whole.reindex(pd.MultiIndex.from_product([range(4), frames], names=["id", "frame"]))
    padded = getattr(padded, filler)() if isinstance(filler, str) else padded.fillna(filler)
    tracks, [note] = read(padded.to_csv(), frame_rate=4)
    np.testing.assert_allclose(tracks.position, whole.sort_index().to_numpy() @ [1, 1j])
    assert re.fullmatch(f"Rows of padding .* {len(padded) - len(whole)}.", note)


def test_padding_is_found_in_coarse_pixels(read):
    table = as_table(synthetic_tracks(0, 5, 200)).set_index(["frame", "id"])
    table = (table[["x (um)", "y (um)"]] * 2).round() / 2
    table.loc[100:] = np.nan
    tracks, _ = read(table.groupby("id").ffill().to_csv(), frame_rate=10)
    # The last measured positions may be equal too.
    assert all(90 < length <= 100 for length in tracks.lengths)


def test_rounding_and_a_common_start_are_no_padding(read):
    table = as_table(synthetic_tracks(0, 20, 200, stuck=5))
    axes = ["x (um)", "y (um)"]
    table[axes] -= table.groupby("id")[axes].transform("first")
    for pixel in (1e-3, 0.1, 0.5):
        tracks, notes = read(table.assign(**(table[axes] / pixel).round() * pixel))
        assert tracks.lengths[:20].tolist() == [200] * 20
        assert notes == []


@pytest.mark.parametrize(("label", "per_frame"), [("ø", 1), ("lost", 1), (99, 1), (65535, 50)])
def test_scattered_spots_with_one_id_are_no_track(read, label, per_frame):
    x, y = np.random.default_rng(0).uniform(-200, 200, (2, 30 * per_frame))
    spots = pd.DataFrame({"id": label, "frame": np.arange(len(x)) % 30, "x": x, "y": y})
    tracks, [note] = read(pd.concat([IN_PIXELS, spots]), **SCALE)
    assert_right(tracks)
    assert f"left out: {len(x)}" in note


def test_a_swimmer_among_stuck_particles_is_a_track(read):
    tracks, notes = read(as_table(synthetic_tracks(0, 1, 12, speed=10, stuck=9, noise=0.01)))
    assert (len(tracks.lengths), notes) == (10, [])


def test_a_lost_prefix_is_pointed_out(read):
    assert "Check the unit of x (m)" in read(CLEAN.replace("um", "m"))[1][0]


def trackmate(more_headers):
    lines = ["LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_T,FRAME,ELLIPSE_THETA"]
    lines += more_headers
    for spot, (frame, time, track, x, y, _) in enumerate(TABLE.itertuples(index=False)):
        lines.append(f"ID{spot},{spot},{track},{x},{y},{time},{frame},0.5")
    return "\n".join([*lines, "ID900,900,,1,1,0,0,0", "ID901,901,None,1,1,0,0,0"])


def test_trackmate_with_its_row_of_units(read):
    names = "Label,Spot ID,Track ID,X,Y,T,Frame,Angle"
    tracks, notes = read(trackmate([names, names, ",,,(micron),(micron),(sec),,(radians)"]))
    assert_right(tracks)
    assert tracks.angle is None
    assert notes == ["Spots that belong to no track were left out: 2."]
    with pytest.raises(SettingError, match=r"--pixel-size.*--frame-rate"):
        read(trackmate([names, names, ",,,(pixel),(pixel),(frame),,(radians)"]))


def test_trackmate_with_one_header_row(read):
    assert_right(read(trackmate([]), pixel_size="1 um", time_unit="s")[0])


def test_columns_that_the_user_names(read):
    names = {"id": "Номер", "frame": "Кадр", "x": "a", "y": "b"}
    content = IN_PIXELS.rename(columns=names).to_csv().encode("cp1251")
    assert_right(read(content, columns=names, encoding="cp1251", **SCALE)[0])


def test_a_log_with_jitter_a_pause_and_actions(read):
    late = np.random.default_rng(0).uniform(0, 0.01, 30)[TABLE["frame"]]
    log = TABLE.assign(action=1 + TABLE["frame"] % 2)
    log["time (s)"] += late + 60 * (TABLE["frame"] >= 15)
    tracks, notes = read(log)
    assert tracks.interval == pytest.approx(0.25, abs=0.02 / 28)
    assert (tracks.later(1)[tracks.frame == 14] == -1).all()
    assert "Pauses" in notes[0]
    assert "several actions" in notes[1]


def test_a_track_that_splits_is_left_out(read):
    tracks, notes = read(CLEAN + "5,1.25,0,1,1,0\n5,1.25,0,2,2,0\n")
    assert tracks.lengths.tolist() == TRACKS.lengths[1:].tolist()
    assert "split or merge" in notes[0]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "is empty"),
        (b"PK\x03\x04", {}, "Save the table as CSV"),
        ("1,2,3,4\n", {}, "no header"),
        ("id,frame,x,y\n", {}, "no rows"),
        ("y,x,mass,frame,particle\n", {}, "a header, but no rows"),
        ("y,x,mass,frame,particle\n\n# none\n", {}, "a header, but no rows"),
        ("y,x,mass,frame,particle\n" + "\n" * 2000, {}, "a header, but no rows"),
        ("frame,x1 (um),y1 (um),x2 (nm),y2 (nm)\n1,2,3,4,5\n", {}, "2 columns for x"),
        (headed("id,time,x,y", "id", "ms", "x", "y"), SCALE | {"frame_rate": 8}, "--time-unit"),
        (TABLE.drop(columns="frame"), {"frame_rate": 8}, "Leave out --frame-rate"),
        (CLEAN.replace("um", "au"), {}, 'is in "au"'),
        (IN_PIXELS, SCALE | {"pixel_size": "1 px"}, "--pixel-size.*a length"),
        (IN_PIXELS, SCALE | {"frame_rate": "24 rpm"}, "frames per second"),
        ("id,frame,a,b\n1,2,3,4\n", {}, "no column for x.*id, frame, a, b"),
        ("id,frame,x,x,y\n1,2,3,4,5\n", {}, "2 columns for x"),
        ("id,frame,x,y\n1,2,3,5,4,5\n", {}, "Line 2.*6 cells"),
        ("id;frame;x;y\n\n1;2;3,5;1.004,5\n", {}, 'Line 3.*"1.004,5" under y'),
        (IN_PIXELS.drop(columns="id"), SCALE, "not linked"),
        (IN_PIXELS.assign(id=-1), SCALE, "not linked"),
        (IN_PIXELS.assign(id=range(len(TABLE))), SCALE, "not linked"),
        (IN_PIXELS.assign(id=0), SCALE, "several positions in one frame"),
        (IN_PIXELS.drop(columns="frame"), SCALE, "no column for the frame"),
        (IN_PIXELS.assign(frame=TABLE["time (s)"]), SCALE, "no frame's number"),
        (IN_PIXELS, {"frame_rate": 4}, "--pixel-size"),
        (IN_PIXELS, {"pixel_size": "1 um"}, "--frame-rate"),
        (IN_PIXELS, SCALE | {"pixel_size": "1 s"}, "--pixel-size.*a length"),
        (IN_PIXELS, SCALE | {"frame_rate": "0"}, "frames per second"),
        (IN_PIXELS, SCALE | {"angle_unit": "deg"}, "no column for the angle"),
        (IN_PIXELS.assign(angle=200), SCALE, "--angle-unit"),
        (CLEAN, {"pixel_size": "2 um"}, "already in um"),
        (CLEAN.replace("x (um)", "x (kg)"), {}, "not the unit of a length"),
        (CLEAN, {"columns": {"id": "Spur"}}, 'no column "Spur"'),
        (CLEAN, {"columns": {"z": "x"}}, "one of x, y"),
        (CLEAN, {"encoding": "morse"}, "--encoding"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(read, content, options, cause):
    with pytest.raises(SettingError, match=cause):
        read(content, **options)
