# Options of cobaya_flaglet.Emulator. `cobaya-flaglet emulate` writes a run file with the first two filled in.

# The emulator file; relative to the working folder.
file:
# The theory block that this replaces, such as {camb: {extra_args: {...}}}. Default: plain camb.
replaces:
# What becomes of a point outside the region of the training: CAMB can `compute` it, or the emulator `reject`
# it, which suits a nested sampler.
outside: compute

speed: 1000
