"""What TensorBoard shows first."""

import io

import pytest
from PIL import Image
from runs.tiny import curves, tiny_config
from tensorboard.backend.event_processing import plugin_event_accumulator
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

from abprl.runs.board import REWARD_CHART, SNAPSHOTS
from abprl.runs.training_run import resume_training, run_training


@pytest.fixture(autouse=True)
def no_pictures():
    """Here the pictures are drawn."""


def test_the_overview_of_an_extended_run(tmp_path):
    run_training(tiny_config(episodes=2), tmp_path)
    summary = resume_training(tmp_path, ["train.episodes=4"])
    own = curves(tmp_path)
    assert own[REWARD_CHART] == own["reward"]
    assert own[min(own)] == [(3, pytest.approx(summary["greedy_reward"]))]
    for name in ("random", "scripted"):
        level = pytest.approx(summary[f"{name}_reward"])
        assert curves(tmp_path / "baselines" / name) == {
            REWARD_CHART: [(step, level) for step in range(4)]
        }
    events = EventAccumulator(str(tmp_path)).Reload()
    snapshots = events.Images(SNAPSHOTS)
    assert {1, 3} <= {image.step for image in snapshots}
    for image in (*snapshots, *events.Images("Overview/the policy")):
        assert Image.open(io.BytesIO(image.encoded_image_string)).size == (
            image.width,
            image.height,
        )
    assert b"episodes: 4" in events.Tensors("settings")[0].tensor_proto.string_val[0]


def test_a_reader_that_stays_open_shows_no_outdated_setting(finished):
    def settings(reader):
        content = reader.Reload().PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
        return dict(metadata.parse_session_start_info_plugin_data(content).hparams)

    reader = plugin_event_accumulator.EventAccumulator(str(finished))
    assert settings(reader)["train.decisions"].number_value == 4
    changed = ["train.episodes=9", "train.test_episodes=3", "threads=1", "backend=cpu"]
    resume_training(finished, changed)
    assert settings(reader) == settings(plugin_event_accumulator.EventAccumulator(str(finished)))
    assert reader.Tensors("score/episodes")[-1].tensor_proto.float_val == [9]
