"""The five-method table of Antoulas's overview, on an RLC ladder of our own.

The argument is the number of sections: 451 gives the overview's 902 states, and takes a minute.
"""

import sys

import ctrlmor as mor
import systems_zoo as zoo

ladder = zoo.rlc_ladder(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
dense = mor.dss(ladder.A.toarray(), ladder.B, ladder.C, ladder.D)
sizes = mor.norm(dense), mor.norm(dense - dense.D, "h2")

print(f"{ladder.nstates} states to 21: relative errors")
print(f"{'method':16} {'H-infinity':>10} {'H2':>7}  passive")
for method in ("prima", "spectral_zeros", "irka", "balanced", "positive_real"):
    rom = (dense if method == "balanced" else ladder).reduce(21, method=method)
    errors = mor.error(dense, rom) / sizes[0], mor.error(dense, rom, "h2") / sizes[1]
    print(f"{method:16} {errors[0]:10.3f} {errors[1]:7.3f}  {mor.is_passive(rom, 'positive')}")
