"""From a finite-element solid to a controller that damps its vibration, checked on the full model."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import ctrlmor as mor
import systems_zoo as zoo

# Its static compliance is about 1e-7 m/N, so in micrometres the numbers are of order 1.
bar = 1e6 * zoo.elastic_solid((40, 4, 3))
print(f"{bar.M.shape[0]} degrees of freedom\n{mor.modes(bar, 6)}\n")
rom = bar.reduce(12)
print(rom.report, "\n")

# A regulator on an observer, for u = K (r - y), against disturbances that act where the actuators do.
A, B, C, _ = ct.ssdata(rom)
F = ct.lqr(A, B, 30 * (C.T @ C), np.eye(2))[0]
L = ct.lqr(A.T, C.T, 300 * (B @ B.T), np.eye(2))[0].T
controller = ct.ss(A - B @ F - L @ C, L, F, 0)
print(mor.validate(bar, rom, controller=controller), "\n")

loop = mor.feedback(bar, controller)
print(f"The highest resonance falls from {mor.norm(bar):.3g} to {mor.norm(loop):.3g} µm/N")

omega, times = np.geomspace(100, 3e4, 1500), np.linspace(0, 0.1, 1001)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
for sys, label in ((bar, "without control"), (loop, "with control")):
    left.loglog(omega, abs(sys(1j * omega)[1, 1]), label=label)
    right.plot(times, mor.step_response(sys, times).outputs[1, 1])
left.set(xlabel="frequency (rad/s)", ylabel="µm/N", title="Tip compliance of the full model")
right.set(xlabel="time (s)", ylabel="µm", title="Tip deflection under a step of 1 N")
left.legend()
figure.savefig("vibration_control.png", dpi=80)
print("Wrote vibration_control.png")
