_target_: abprl.encoders.Formula
formula: [ex, ey]  # one formula, or a list with one for each feature
thresholds: null  # rising values that cut one formula into states, for a tabular learner
parameters: {}
