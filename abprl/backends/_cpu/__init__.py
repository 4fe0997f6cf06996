"""The compiled backend: the physics of `torch_backend`, on a vector of particles at a time.

It has two halves. The phases of a step (`phases`) are built for the world at hand: they are
written with `lanes`, traced to LLVM and compiled in a fraction of a second. All that is the same
in every world, such as listing neighbours and respawning, is compiled once by Numba, and `loop`
calls the phases from there.

Coordinates and angles are 32-bit fractions of the box and of a turn while a call lasts. Integer
overflow then does the periodic wrap and the minimum image, separations are equally exact
everywhere in the box, and no value can index outside a cell grid. Moves are summed in float32
for at most a few hundred steps, then folded into the state's float64 tensors.
"""
