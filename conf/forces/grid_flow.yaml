# @package forces.grid_flow
_target_: abprl.forces.GridFlow
file: ???  # a .npy array [rows, columns, 2] that covers the box; row 0 is at the lowest y
scale: 1.0
frame_time: null  # for an array [frames, rows, columns, 2]: the time between two frames
loops: true  # whether the first frame follows the last
kinds: null
