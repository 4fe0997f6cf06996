defaults:
  - _self_
  - encoder: side
  - reward: concentration
  - actions: steering
  - learner: tabular
  - motion: brownian
  - ending: null
  - predator: none
  - forces: null
  - task: chemotaxis
  - lab: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0  # fixes every random number of the run
device: cpu  # or cuda, for a GPU
backend: auto  # cpu (compiled), triton (GPU) or torch; auto picks by device
threads: null  # null: every available core
resume: null  # the folder of a run to carry on with

env:  # what is simulated
  box: ???  # the full edge of a square, or [width, height]
  periodic: [true, true]  # along x and y; an axis that is not ends in two walls
  replicas: 1  # independent boxes that feed one learner
  interval: 10000  # time steps from one decision to the next
  dt: 1.5e-5  # the time step
  integrator: euler  # or long: steps of up to long_dt, with solid particles as hard discs
  long_dt: 1.0e-3  # the longest step of integrator=long
  epsilon: 100.0  # strength of the WCA repulsion
  decay_length: 10.0  # range of the chemical

  # The main kind of particle.
  kind: particles  # the name of the main kind of particle
  particles: ???  # how many of the main kind each box holds
  diameter: 1.0  # the size of one of them
  mobility: 1.0  # velocity under a unit force; k_BT is diffusion / mobility
  diffusion: 1.0  # the translational diffusion coefficient D
  rotational_diffusion: 2.448613130596628  # 3 / 1.10688^2
  solid: false  # excluded volume
  emits: false  # sources of the chemical
  start: random  # or cluster, [x, y], {x: [low, high], y: [low, high]}, {centre: [x, y], radius: r}
  start_angle: null  # in radians; null for a random one
  spacing: 1.122462048309373  # between neighbours in a cluster start, in diameters

  # The surroundings.
  wall: null  # radius of a confining circle
  obstacles: []  # [[x, y, radius], ...]
  segments: []  # straight walls: [[x1, y1, x2, y2], ...], or lists of points to be joined
  opaque: false  # whether segments and obstacles block sight
  flow_speed: 0.0  # of Taylor-Green vortices
  flow_periods: 1  # pairs of those vortices across the box
  cue: 1.5707963267948966  # direction of light or gravity, in radians

sensing:  # imperfections of the main kind's encoder
  noise: 0.0  # of counting molecules; 0 for exact senses
  delay: 0  # decisions by which an observation is late
  lag: 0.0  # a further delay, as a share of one decision
  position_noise: 0.0  # standard deviation of a measured coordinate
  angle_noise: 0.0  # of a measured angle, in radians

actuation:  # imperfections of the main kind's motion; spreads and noises are shares of the mean
  speed_spread: 0.0  # between particles
  diffusion_spread: 0.0  # between particles
  episode_speed_spread: 0.0  # between episodes
  episode_diffusion_spread: 0.0  # between episodes
  speed_noise: 0.0  # from one decision to the next
  torque_noise: 0.0  # from one decision to the next
  misses: 0.0  # probability that a particle rests, whatever it was told
  curvature: 0.0  # steady anticlockwise turn per length swum

lab:  # the main kind in laboratory units, such as "6 um"; these replace the task's settings
  diameter: null  # the distance at which two particles touch
  speed: null  # the top swimming speed
  steering_rate: null  # of an action that turns
  turning_rate: null  # of a swimmer that is told to go straight, from x towards y
  diffusion: null  # the translational diffusion coefficient D
  rotational_diffusion: null  # the rotational diffusion coefficient D_r
  temperature: null  # with the viscosity, it gives the size or diffusion that is left out
  viscosity: null  # null: water at 20 degrees Celsius
  field_of_view: null  # one edge, or [width, height]
  interval: null  # from one decision to the next
  episode: null  # its duration
  delay: null  # from a picture to its action
  position_noise: null  # standard deviation of a measured coordinate
  angle_noise: null  # standard deviation of a measured angle
  y_down: null  # true if the camera's y axis points down
  time_unit: null  # null: such that the particles keep the task's speed
conversion: null  # abprl notes here what the values under lab came to

memory:  # what the main kind remembers, as part of its observation
  observations: 1  # its encoder's last ones, counting the present
  actions: 0  # its own last ones

ending: null  # a part that says when a particle is done; null: at the time limit
variables: {}  # numbers that each particle carries, by name: {start, rate, noise, limits, ...}
forces: {}  # External, Pair and Flow terms, by name
kinds: {}  # further kinds of particle, by name
measures: {}  # further order parameters, by name
baseline: null  # a scripted rule to compare with: {state: action, ...}, or a Policy's _target_

train:  # the length of training and of its tests
  episodes: 1000  # how many are trained, each from a fresh start
  decisions: 20  # in each episode
  test_episodes: 50  # fresh ones, for greedy_reward
  validation_episodes: null  # at most so many others choose the best policy; null: test_episodes
  checkpoint_seconds: 10  # also after a long episode, on Ctrl-C or SIGTERM, and at the end

hydra:
  output_subdir: null  # the run writes its own, resolved config.yaml
  run:
    dir: outputs/${hydra.runtime.choices.task}/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/sweeps/${now:%Y-%m-%d_%H-%M-%S_%f}
    subdir: ${job_folder:${hydra.job.num},${hydra.job.override_dirname}}
  help:
    template: |
      Train particles on a task, and write the run to a folder under outputs/.
      `abprl train` is short for `python -m abprl.train`.

      Examples:
        python -m abprl.train task=chemotaxis learner=tabular
        python -m abprl.train task=evade_steering env.integrator=long seed=3
        python -m abprl.train task=evade_motility encoder=side actions=steering actions.torque=5
        python -m abprl.train task=flocking lab.diameter="6 um" lab.speed="0.5 um/s"
        python -m abprl.train -m task=evade_distance seed=0,1,2
        python -m abprl.train resume=outputs/my_run train.episodes=2000

      Choose parts with group=option:

      $APP_CONFIG_GROUPS
      Change any of these settings with key=value:

      $CONFIG
      Hydra's own flags are listed by --hydra-help.
