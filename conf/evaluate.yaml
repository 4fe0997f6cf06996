defaults:
  - config
  - _self_

run: null  # a trained run's folder
policy: null  # best (of the run), an action's name per state, baseline or random; null: the run's final

env:  # what differs from training by default
  replicas: 8  # standard errors are taken over these boxes

evaluate:  # what is measured and written
  warmup: null  # time before anything is measured or written; null: 20, or 0 with an ending
  duration: null  # time that is measured; null: 20, or one episode with an ending
  interval: null  # time steps between decisions; null: lab.interval, or else as in training, but at most 100 unless a part depends on it
  samples: 200  # moments at which the boxes are measured
  bin_width: 0.5  # of the radial density profile
  trajectory: false  # write the first box to trajectory.gsd
  frames: 200  # in the trajectory
  movie: false  # draw the first box in movie.gif
  movie_frames: 100  # in the movie
  movie_pixels: 480  # the movie's width
  colour: null  # a variable that colours the movie's particles; null: their actions
  colour_span: null  # its [low, high]; null: its limits, or else the extremes so far

hydra:
  run:
    dir: outputs/evaluate/${now:%Y-%m-%d_%H-%M-%S_%f}
  help:
    template: |
      Run a policy under conditions of your choice, and measure what it does.
      `abprl evaluate` is short for `python -m abprl.evaluate`.

      Examples:
        python -m abprl.evaluate run=outputs/chemotaxis/<time> evaluate.movie=true
        python -m abprl.evaluate run=outputs/evade_steering/<time> policy=best
        python -m abprl.evaluate run=outputs/evade_steering/<time> predator=chasing actions.speed=10
        python -m abprl.evaluate task=evade_motility 'policy=[active,passive]' env.box=70
        python -m abprl.evaluate task=chemotaxis policy=baseline env.start=cluster evaluate.interval=1
        python -m abprl.evaluate -m task=chemotaxis policy=baseline actions.torque=2,8

      With run=, every setting starts from that run's config.yaml instead of the values below.

      Choose parts with group=option:

      $APP_CONFIG_GROUPS
      Change any of these settings with key=value:

      $CONFIG
      Hydra's own flags are listed by --hydra-help.
