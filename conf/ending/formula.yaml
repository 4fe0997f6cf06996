_target_: abprl.endings.Formula
formula: travelled_y > 5  # a particle is done where this holds
parameters: {}
