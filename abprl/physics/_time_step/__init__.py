"""All the rules about the length of a time step.

`limits` refuses a step that is too long before anything runs, with the help of `pair_profile`.
`watch` stops a run whose step turns out to be too long, and names the cause.
"""
