_target_: abprl.rewards.Formula
formula: travelled_y - previous_travelled_y
parameters: {}
