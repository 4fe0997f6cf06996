import pytest
import torch
from scipy import stats
from support import assert_mean

from abprl.config.build import build_env
from abprl.config.compose import load_config
from abprl.encoders import Side
from abprl.encoders.imperfect import CountingView, poisson, source_distance
from abprl.errors import SettingError
from abprl.physics import noise
from abprl.physics.fields.chemical import point_source
from abprl.physics.world import Kind

SOURCE = Kind("source", 1, emits=True, start=(0, 0))


def prey_env(*overrides, task="evade_steering"):
    return build_env(load_config([f"task={task}", "env.integrator=long", *overrides]))


def history(env, decisions=4):
    """Observations and rewards while everyone takes the second action."""
    observations, rewards = [env.reset()], []
    for _ in range(decisions):
        seen, reward = env.step({kind: torch.ones_like(o) for kind, o in observations[0].items()})
        observations.append(seen)
        rewards.append(reward["prey"])
    by_kind = {kind: torch.stack([seen[kind] for seen in observations]) for kind in env.agents}
    return by_kind, torch.stack(rewards)


@pytest.mark.parametrize("mean", [0.05, 3.0, 15.9, 16.0, 500.0])
def test_counts_follow_poissons_law(mean):
    keys = noise.split(torch.tensor(1), 50_000)
    counts = poisson(torch.full(keys.shape, mean, dtype=torch.float64), keys)
    assert_mean(counts, mean)
    for edge in stats.poisson.ppf([0.05, 0.5, 0.9], mean):
        assert_mean(counts <= edge, stats.poisson.cdf(edge, mean))


def test_a_reading_has_the_variance_of_counting(make_view):
    exact = make_view(Kind("cells", 20_000, start=(3, 4)), SOURCE, replicas=1)
    true, read = exact.field, CountingView(exact, molecule=1e-3).field
    concentration = true.concentration[0, 0].item()
    assert_mean(read.concentration, concentration)
    assert_mean((read.concentration - concentration) ** 2, 1e-3 * concentration)
    error = read.gradient - true.gradient
    assert_mean(error, 0)
    assert_mean(error**2, 2 * 1e-3 * concentration / 0.5**2)
    assert_mean(error.prod(-1), 0)


@pytest.mark.parametrize("decay_length", [0.5, 10.0, 1e4])
def test_distance_is_the_inverse_of_the_concentration(decay_length):
    distance = torch.logspace(-2, 2, 200, dtype=torch.float64)
    concentration, _ = point_source(distance, decay_length)
    torch.testing.assert_close(source_distance(concentration, decay_length, 500), distance)


def test_a_source_seems_to_be_where_the_reading_puts_it(make_view):
    view = CountingView(make_view(Kind("cells", 500), SOURCE), molecule=2e-3)
    distance, (concentration, gradient) = view.distance_to("source"), view.field
    near = distance < 14
    torch.testing.assert_close(point_source(distance, 10)[0][near], concentration[near])
    assert distance[concentration == 0].mean() == pytest.approx(20 / 2**0.5)
    along = gradient / gradient.norm(dim=-1, keepdim=True)
    torch.testing.assert_close(view.to_nearest("source"), distance[..., None] * along)


def test_an_earlier_reading_is_remembered_as_it_was_made(make_view):
    view = make_view(Kind("cells", 100), SOURCE)
    remembered = CountingView(view, 1e-3).earlier().field.concentration
    assert remembered.equal(CountingView(view.previous, 1e-3).field.concentration)
    assert not remembered.equal(view.previous.field.concentration)


def test_exact_senses_leave_the_encoder_unwrapped():
    assert type(prey_env().agents["prey"].encoder) is Side


@pytest.mark.parametrize("task", ["evade_distance", "evade_motility", "evade_steering"])
def test_noise_blurs_each_escape_strategy_but_not_rewards(task):
    (exact, rewards), (faint, _), (blurred, same_rewards) = (
        history(prey_env(f"sensing.noise={level}", task=task)) for level in (0, 1e-20, 1e-2)
    )
    assert faint["prey"].equal(exact["prey"])
    assert (blurred["prey"] != exact["prey"]).double().mean() > 0.2
    assert same_rewards.equal(rewards)


def test_each_kind_has_its_own_delay():
    prompt, rewards = history(prey_env("predator=chasing", "env.replicas=8"))
    delays = ("sensing.delay=2", "kinds.predator.sensing.delay=1")
    late, same_rewards = history(prey_env("predator=chasing", "env.replicas=8", *delays))
    assert late["prey"].equal(prompt["prey"][[0, 0, 0, 1, 2]])
    assert late["predator"].equal(prompt["predator"][[0, 0, 1, 2, 3]])
    assert same_rewards.equal(rewards)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sensing.noise=-1", "sensing.noise=-1 is refused"),
        ("sensing.delay=0.5", "whole number"),
        ("+sensing.dealy=1", "did you mean delay"),
        ("kinds.predator.sensing.delay=-1", "kinds.predator.sensing.delay=-1"),
        ("kinds.predator.sensing.noise=0.1", "meets no particle that emits"),
    ],
)
def test_bad_sensing_is_refused(override, message):
    with pytest.raises(SettingError, match=message):
        prey_env("predator=chasing", override)
