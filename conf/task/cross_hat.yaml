# @package _global_
# Swimmers that know where they are choose their heading, to cross a hill in the least time. The
# hill is the Mexican hat of Schneider and Stark (2019), in units of its width and the swimmers'
# speed. The swimmers do not meet each other.
defaults:
  - override /encoder: position
  - override /reward: time
  - override /actions: heading
  - override /ending: arrived
  - override /learner: ppo_episodic

env:
  particles: 16
  replicas: 8
  box: 1.6
  periodic: [false, false]
  diameter: 0.02  # only for pictures
  diffusion: 1.0e-5
  rotational_diffusion: 1.0e-2
  start: [-0.5, 0.0]
  start_angle: 0.0
  dt: 1.0e-3
  interval: 25

forces:
  hat:
    _target_: abprl.forces.External
    energy: 16 * height * minimum(x**2 + y**2 - 0.25, 0)**2
    parameters: {height: 0.4}

kinds:
  goal: {pinned: true, start: [0.5, 0.0], diameter: 0.02}

actions:
  speed: 1.0

ending:
  radius: 0.0125

measures:
  travel_time: {_target_: abprl.measures.TravelTime}
  arrived: {_target_: abprl.measures.DoneFraction}

baseline:  # straight across, or round the rim if that is quicker
  _target_: abprl.policies.routes.LineOrArc
  radius: 0.5
  speed: ${actions.speed}

train:
  episodes: 100
  decisions: 120
