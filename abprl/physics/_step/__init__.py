"""The time step, written once. Every backend runs what is made here, and adds no physics to it.

    names      what each name in a formula stands for in one world, and what its terms add up to
    compose    the motions, the terms and the variables, joined into the graphs of a `Step`
    lowering   those graphs over numbered `slots`, with all that a call does not change taken out
    evaluation running such graphs in torch

`reflection`, `capture` and `rigid` are elementwise torch functions that are the same in every
world. The compiled backends trace them.
"""
