_target_: abprl.motions.Inertial
mass: 0.1  # the velocity relaxes in the time mass * mobility
