_target_: abprl.motions.Steered
