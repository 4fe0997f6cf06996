# @package forces.gay_berne
# Ellipsoids that push and turn each other. Use it with motion=ellipsoid and env.solid=false.
_target_: abprl.forces.GayBerne
aspect_ratio: ${oc.select:motion.aspect_ratio,3.0}
epsilon: 1.0
well_ratio: 5.0  # the depth side by side, over that end to end
attracts: true  # false: only the repulsion
kinds: null
