_target_: abprl.motions.Ellipsoid
aspect_ratio: 3.0  # its length over its width, which is the diameter
