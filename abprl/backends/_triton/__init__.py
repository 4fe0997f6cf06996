"""The backend for GPUs. Each thread holds one particle, called a lane.

- `choice` decides whether the kernels are used, and `comparison` tests them. Neither needs Triton.
- `backend` and `packing` run on the host. `printing` and `stages` turn graphs into Triton.
- `kernels` puts a step together from those, `pairs`, `walls`, `capture` and `noise`, which
  work on the arrays that `memory` describes.

Triton's interpreter runs one program after another and all lanes at once, so it cannot go wrong
where a GPU would. These rules keep the two alike, and the tests check the first two:

1. Within a program, a barrier lies between a store and any other lane's access to that address.
2. Programs share an address only to read it, or through integer atomics. None waits for another.
3. A branch or a loop depends only on a reduction, or on a number that the launch does not change,
   so that all threads reach the same barriers.
4. Sums over partners go in the order of their lanes, so that results repeat.

One more rule is for Triton 3.4, whose compiler aborts without it:

5. A name that is first bound inside a `while` is not also bound by an earlier loop in that body.
"""
