"""The server, on loopback."""

import csv
import math
import socket
import struct
import threading
from contextlib import closing, contextmanager

import numpy as np
import pytest

from abprl import serve
from abprl.config.compose import load_config
from abprl.errors import SettingError, StoredFileError
from abprl.lab.calibrating.reading import read_tracks
from abprl.lab.control import _server as server_module
from abprl.lab.control._frame_log import FrameLog
from abprl.lab.control._protocol import codes_for
from abprl.lab.control._responder import Responder
from abprl.lab.control._server import Server
from abprl.lab.control.controller import Controller
from abprl.lab.control.microscope import SimulatedMicroscope

# The predator is ahead, behind, to the right and to the left.
ROWS = [(60, 0, math.pi, 11), (61, 0, 0, 5), (0, 60, 0, 8), (0, -60, 0, 2)]
ANSWER = (11, 5, 8, 2, 1, 2, 3, 4)


def message(rows):
    numbers = [number for row in rows for number in row]
    return struct.pack("I", len(numbers)) + struct.pack(f"{len(numbers)}d", *numbers)


def answer(client, particles=4):
    with client.makefile("rb", buffering=0) as file:
        return struct.unpack(
            f"{2 * particles}d", b"".join(file.read(1) for _ in range(16 * particles))
        )


def ask(client, rows=ROWS):
    client.sendall(message(rows))
    return answer(client, len(rows))


def is_closed(client):
    try:
        return client.recv(1) == b""
    except ConnectionError:
        return True


def connect(address):
    client = socket.create_connection(address, timeout=20)
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return client


@contextmanager
def serving(run, log=None, **options):
    responder = Responder(Controller(run, **options), log=log)
    with closing(responder), Server(responder, port=0) as server:
        thread = threading.Thread(target=server.serve)
        thread.start()
        try:
            yield server.address
        finally:
            server.stop()
            thread.join()


def test_frames_may_be_split_joined_or_empty(fleeing):
    with serving(fleeing) as address, connect(address) as client:
        assert address[0] == "127.0.0.1"
        for byte in message(ROWS):
            client.sendall(bytes([byte]))
        assert answer(client) == ANSWER
        client.sendall(message([]) + message(ROWS[:1]) + message(ROWS))
        assert (answer(client, 1), answer(client)) == ((11, 1), ANSWER)


@pytest.mark.parametrize(
    "junk", [struct.pack("I", 7), struct.pack("I", 2**32 - 4), b"GET / HTTP/1.1\r\n\r\n"]
)
def test_a_bad_header_ends_only_its_own_connection(junk, fleeing, capsys):
    with serving(fleeing) as address, connect(address) as rig, connect(address) as other:
        assert ask(rig) == ANSWER
        other.sendall(junk)
        assert is_closed(other)
        assert ask(rig) == ANSWER
    assert "A frame announces" in capsys.readouterr().err


def test_bad_content_leaves_particles_alone(fleeing, capsys):
    swims = ROWS[1][:3]
    with serving(fleeing) as address, connect(address) as client:
        for _ in range(2):
            assert ask(client, [(1e3 * x, 1e3 * y, *rest) for x, y, *rest in ROWS])[4:] == (1,) * 4
        rows = [(*swims, -1), (*swims, -1), (*swims, math.nan), (math.inf, 0, 0, 3), (*swims, 4)]
        assert ask(client, rows)[5:] == (1, 1, 1, 1, 2)
        assert len(ask(client, [(1e308, -1e308, 1e308, 1e308)] * 2)) == 4
        assert ask(client) == ANSWER
    assert capsys.readouterr().err.count("spread over") == 1


def test_a_rig_may_drop_and_return(fleeing):
    with serving(fleeing) as address:
        for sent in (message(ROWS)[:2], message(ROWS)[:50], message(ROWS)):
            with connect(address) as client:
                client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                client.sendall(sent)
        with connect(address) as stalled, connect(address) as returned:
            assert ask(stalled) == ANSWER
            stalled.sendall(message(ROWS)[:50])
            assert ask(returned) == ANSWER
            assert is_closed(stalled)
            silent = [connect(address) for _ in range(server_module.MOST_CONNECTIONS)]
            assert is_closed(silent[0])
            assert ask(returned) == ANSWER
            for client in silent:
                client.close()


def test_the_log_goes_on_across_connections_and_restarts(fleeing, tmp_path):
    log, pixels = tmp_path / "seen.csv", [(2 * x, 2 * y, *rest) for x, y, *rest in ROWS]
    for _ in range(2):
        with serving(fleeing, log, pixel_size="0.5 um", frame_rate=0.01) as address:
            for _ in range(2):
                with connect(address) as client:
                    ask(client, [*pixels, (math.nan, 0, 0, 3)])
        with log.open("a") as file:
            file.write("9,cut sh")
    FrameLog(log, 100).close()
    header, *rows = csv.reader(log.read_text().splitlines())
    assert header == ["frame", "time (s)", "id", "x (um)", "y (um)", "angle (rad)", "action"]
    assert rows[1::5] == [[f"{n}", f"{100 * n}", "5", "61", "0", "0", "active"] for n in range(4)]
    assert rows[4] == ["0", "0", "3", "", "0", "0", ""]
    tracks, _ = read_tracks(log)
    assert (len(tracks.track), tracks.interval) == (16, 100)
    (tmp_path / "other.csv").write_text("precious")
    with pytest.raises(StoredFileError, match="holds something else"):
        FrameLog(tmp_path / "other.csv", 1)
    assert (tmp_path / "other.csv").read_text() == "precious"


def test_a_break_leaves_a_gap_in_the_log(tmp_path):
    with closing(FrameLog(tmp_path / "log.csv", 0.5)) as log:
        for _ in range(2):
            log.add(np.ones(1), np.ones((1, 3)), ["run"])
            log.pause(10)
    assert (tmp_path / "log.csv").read_text().splitlines()[-1] == "20,10,1,1,1,1,run"


def test_actions_without_a_usual_code_need_one():
    assert codes_for(("run", "tumble"), {"tumble": 7}) == {"run": 2, "tumble": 7, "none": 1}
    for names, given, wanted in (
        (("run", "tumble"), {}, "tumble=N"),
        (("turn_left", "spin_left"), {}, "turn_left, spin_left"),
        (("run",), {"rnu": 2}, "did you mean run"),
    ):
        with pytest.raises(SettingError, match=wanted):
            codes_for(names, given)


def test_the_command(fleeing, monkeypatch, capsys):
    answers, real = [], Server.serve

    def serve_one_frame(server):
        def rig():
            try:
                with connect(server.address) as client:
                    answers.append(ask(client, [(x + 9, 5 - y, -a, n) for x, y, a, n in ROWS]))
            finally:
                server.stop()

        threading.Thread(target=rig).start()
        real(server)

    monkeypatch.setattr(Server, "serve", serve_one_frame)
    options = ["--port", "0", "--y-down", "--fixed", "predator=9,5", "--codes", "active=20"]
    serve.main([str(fleeing.path), *options])
    assert answers == [(11, 5, 8, 2, 1, 20, 3, 4)]
    assert "Answered 1 frames" in capsys.readouterr().out
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = f"--port {taken.getsockname()[1]}"
        for bad, wanted in (("--codes active", "written like"), (port, "Cannot listen")):
            with pytest.raises(SystemExit):
                serve.main([str(fleeing.path), *bad.split()])
            assert wanted in capsys.readouterr().err


@pytest.mark.slow
def test_a_simulated_microscope_is_steered_only_with_the_right_axes(fleeing):
    rig = "task=evade_steering actions=swim_or_spin env.particles=40 env.dt=5e-3 env.interval=20"
    lab = ["lab=colloid", "lab.y_down=true", "env.periodic=false", "sensing.delay=1"]
    settings = load_config([*rig.split(), *lab, "actions.torque=4", "train.decisions=30"])
    rewards = {}
    for y_down in (True, False):
        microscope = SimulatedMicroscope(settings, "0.5 um", lost=0.05)
        with serving(fleeing, pixel_size="0.5 um", centre=microscope.centre, y_down=y_down) as at:
            rewards[y_down] = microscope.experiment(at, episodes=3)
    right, wrong = rewards.values()
    assert right.mean - wrong.mean > 4 * math.hypot(right.stderr, wrong.stderr)
