"""Runs on clusters, on Windows and on another device, and beside an open TensorBoard."""

import errno
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from unittest.mock import Mock, patch
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
import torch
from runs.tiny import after_episode, assert_same_run, command, rows, tiny_config
from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator

from abprl.errors import StoredFileError
from abprl.runs import storage
from abprl.runs.folder import RunFolder
from abprl.runs.signals import Interrupted, StopSignals
from abprl.runs.training_run import resume_training, run_training

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows has neither")


@posix_only
@pytest.mark.parametrize("code", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_file_system_without_locks(code, finished, capsys):
    with patch("fcntl.flock", side_effect=OSError(getattr(errno, code), "No locks")):
        assert resume_training(finished, ["train.episodes=9"])["episodes"] == 9
        assert "cannot lock files" in capsys.readouterr().err
        with (
            RunFolder(finished).locked(),
            pytest.raises(StoredFileError, match="Another process") as refusal,
        ):
            resume_training(finished)
        marker = finished / re.search(r"remove the file .*/(\S+)\.$", str(refusal.value))[1]
        marker.write_text("4711\na-node-that-died\n")
        with pytest.raises(StoredFileError, match="remove the file"):
            resume_training(finished)
        marker.unlink()
        assert resume_training(finished)["episodes"] == 9


@pytest.mark.parametrize("typed", [[], ["device=cpu"]])
def test_a_run_from_a_gpu_carries_on_without_one(typed, finished, capsys, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    folder = RunFolder(finished)
    folder.write_config(folder.config() | {"device": "cuda"})
    checkpoint = storage.load_tensors(finished / "checkpoint.pt", "checkpoint")
    checkpoint["settings"]["device"] = "cuda"
    storage.save_tensors(finished / "checkpoint.pt", "checkpoint", checkpoint)
    before = rows(finished)
    assert command(f"resume={finished}", *typed) == 0
    assert command(f"resume={finished}", "train.episodes=9", *typed) == 0
    assert re.search("ran with device=cuda.*bits will differ", capsys.readouterr().err)
    assert rows(finished)[:-1] == before
    # Unless told otherwise, it goes back to a GPU when there is one.
    assert folder.config()["device"] == ("cpu" if typed else "cuda")


def test_another_backend_takes_effect_and_is_announced(finished, capsys):
    resume_training(finished, ["train.episodes=9", "backend=cpu"])
    assert "bits will differ" not in capsys.readouterr().err
    with patch("abprl.backends._cpu.backend.CpuBackend.advance", side_effect=AssertionError):
        resume_training(finished, ["train.episodes=10", "backend=torch"])
    assert "carries on with device=cpu backend=torch" in capsys.readouterr().err


def advice_for(folder, monkeypatch, platform):
    def stop():
        monkeypatch.setattr(sys, "platform", platform)
        raise Interrupted

    with after_episode(1, stop), pytest.raises(Interrupted) as stopped:
        run_training(tiny_config(), folder)
    monkeypatch.undo()
    return stopped.value.advice.removeprefix("Carry on with: python -m abprl.train ")


@posix_only
@pytest.mark.parametrize("name", ["my runs", "l'été (1), a&b", r"C:\runs\a b"])
def test_the_advice_uses_the_only_quotes_that_cmd_knows(name, tmp_path, monkeypatch):
    assert advice_for(tmp_path / name, monkeypatch, "win32") == f'"resume={tmp_path / name}"'


@posix_only
@pytest.mark.parametrize("name", ["plain", "l'été (1), a&b", 'a "$b" `c`\\'])
def test_a_shell_reads_the_advice_as_one_word(name, tmp_path, monkeypatch):
    advice = advice_for(tmp_path / name, monkeypatch, sys.platform)
    echoed = subprocess.run(["sh", "-c", f"printf '%s\\n' {advice}"], capture_output=True)
    assert echoed.stdout.decode() == f"resume={tmp_path / name}\n"


@pytest.fixture
def submitit_job():
    """Submitit's own handler of the time limit, for a job with that many requeues left."""
    environment = pytest.importorskip("submitit.core.job_environment")
    before = signal.getsignal(signal.SIGUSR2)

    def install(requeues):
        job = Mock(_timeout_min=1, _timeout_countdown=requeues, function=Mock())
        job._checkpoint_function.return_value = job
        handler = environment.SignalHandler(Mock(global_rank=0), Mock(), job)
        signal.signal(signal.SIGUSR2, handler.checkpoint_and_try_requeue)
        return handler.env

    with patch.object(environment, "_checkpoint", return_value=""):
        yield install
    signal.signal(signal.SIGUSR2, before)


@posix_only
def test_a_time_limit_is_an_interruption(submitit_job, unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr("abprl.runs.signals.GRACE_SECONDS", 300)
    submitit_job(requeues=0)
    with (
        after_episode(3, lambda: signal.raise_signal(signal.SIGUSR2)),
        pytest.raises(Interrupted, match=r"Stopped by the time limit\. Carry on with") as stopped,
        StopSignals(),
    ):
        run_training(tiny_config(), tmp_path)
    assert RunFolder(tmp_path).status() == "unfinished"
    assert storage.load_tensors(tmp_path / "checkpoint.pt", "checkpoint")["trainer"]["episode"] == 3
    assert command(shlex.split(stopped.value.advice)[-1]) == 0
    assert_same_run(tmp_path, unbroken())


@posix_only
def test_a_job_that_may_be_requeued_still_is(submitit_job, tmp_path):
    scheduler = submitit_job(requeues=2)
    with after_episode(3, lambda: signal.raise_signal(signal.SIGUSR2)), pytest.raises(SystemExit):
        run_training(tiny_config(), tmp_path)
    scheduler._requeue.assert_called_once_with(1)
    assert RunFolder(tmp_path).status() == "unfinished"


@posix_only
def test_an_evaluation_that_runs_out_of_time_has_not_failed(submitit_job, tmp_path):
    submitit_job(requeues=0)
    with (
        pytest.raises(RuntimeError, match="not requeued"),
        RunFolder(tmp_path).claim({"seed": 0}, "evaluate"),
    ):
        signal.raise_signal(signal.SIGUSR2)
    assert RunFolder(tmp_path).status() == "unfinished"


def test_tensorboards_reader_goes_on_across_a_resume(finished):
    reader = EventAccumulator(str(finished), size_guidance={"tensors": 0})
    reader.Reload()
    # As if the next machine's clock were behind.
    with patch("time.time_ns", return_value=10**18):
        for episodes in (9, 10):
            resume_training(finished, [f"train.episodes={episodes}"])
    reader.Reload()
    assert [event.step for event in reader.Tensors("reward")] == list(range(10))
    assert [event.step for event in reader.Tensors("score/greedy_reward")] == [9]


@pytest.mark.slow
@pytest.mark.parametrize("fast", ["false", "auto"])
def test_an_open_tensorboard_goes_on_across_a_resume(fast, finished, tmp_path):
    arguments = ["--logdir", finished, "--host", "127.0.0.1", "--port", "0"]
    arguments += ["--load_fast", fast, "--reload_interval", "1"]
    local = {"TMPDIR": str(tmp_path), "no_proxy": "localhost", "no_grpc_proxy": "localhost"}
    with subprocess.Popen(
        [sys.executable, "-m", "tensorboard.main", *arguments],
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | local,
    ) as server:
        try:
            addresses = (re.search(r"http://127\.0\.0\.1:\d+", line) for line in server.stderr)
            url = f"{next(filter(None, addresses))[0]}/data/plugin/scalars/scalars?"
            url += urlencode({"run": ".", "tag": "reward"})

            def steps_once_there_are(count):
                steps = []
                for _ in range(150):
                    try:
                        with build_opener(ProxyHandler({})).open(url, timeout=60) as response:
                            steps = [step for _, step, _ in json.load(response)]
                    except OSError:  # It has not read the run yet.
                        steps = []
                    if len(steps) == count:
                        break
                    time.sleep(0.2)
                return steps

            assert steps_once_there_are(8) == list(range(8))
            resume_training(finished, ["train.episodes=12"])
            assert steps_once_there_are(12) == list(range(12))
        finally:
            server.terminate()
