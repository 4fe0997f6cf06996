_target_: abprl.motions.OrnsteinUhlenbeck
persistence_time: 0.4
