_target_: abprl.motions.Brownian
