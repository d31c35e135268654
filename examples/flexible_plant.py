"""Design on a reduced model of a flexible beam, and check the design on the full one.

One-mode designs ignore the higher modes, which can go unstable: spillover.
"""

import control as ct

import ctrlmor as mor
import systems_zoo as zoo

beam = zoo.clamped_beam(20, friction=2e-5)


def lqg(model):
    """A regulator on an observer, for u = K (r - y)."""
    A, B, C, _ = ct.ssdata(model)
    F = ct.lqr(A, B, 2000 * (C.T @ C), 1)[0]
    L = ct.lqr(A.T, C.T, 1e4 * (B @ B.T), 1)[0].T
    return ct.ss(A - B @ F - L @ C, L, F, 0)


for order in (2, 8):
    rom = beam.reduce(order)
    result = mor.validate(beam, rom, controller=lqg(rom))
    print(f"A controller designed on {order} of the {beam.nstates} states\n{result}\n")

result.plot().savefig("flexible_plant.png", dpi=80)
print("Wrote flexible_plant.png")
