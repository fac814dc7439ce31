# Options of cobaya_flaglet.Emulator. `cobaya-flaglet emulate` writes a run file with both filled in.

# The emulator file; relative to the working folder.
file:
# The theory block that this replaces, such as {camb: {extra_args: {...}}}. Default: plain camb.
replaces:

speed: 1000
