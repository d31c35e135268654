"""From measured scattering parameters to a small passive model.

Give the path of a Touchstone file. Without one, a lossy LC band-pass filter is "measured" with noise.
"""

import sys

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import ctrlmor as mor

if len(sys.argv) > 1:
    data = mor.load(sys.argv[1])
else:
    omega = 2 * np.pi * np.linspace(0.6e9, 1.5e9, 300)
    detuning = 1j * (omega / 6.283e9 - 6.283e9 / omega)
    shunt, series = 0.003 + 5 * detuning, 0.003 + 7 * detuning
    admittance = np.array([[shunt + 1 / series, -1 / series], [-1 / series, shunt + 1 / series]]) / 50
    data = mor.convert(ct.frd(admittance, omega), "S", source="Y", z0=50)
    data.frdata += np.random.default_rng(0).normal(0, 3e-3, (2, 2, 300, 2)) @ [1, 1j]

rom = data.reduce(rtol=3e-2, passive=True)
print(rom.report)
print(f"The samples are passive: {mor.is_passive(data)}. The model is, at every frequency: {mor.is_passive(rom)}")

figure, ax = plt.subplots(layout="constrained")
gigahertz, fitted = data.omega / (2e9 * np.pi), rom(1j * data.omega, squeeze=False)
for i in range(data.noutputs):
    ax.plot(
        gigahertz, 20 * np.log10(abs(data.frdata[i, 0])), ".", color=f"C{i}", markersize=3, label=f"S{i + 1}1 measured"
    )
    ax.plot(gigahertz, 20 * np.log10(abs(fitted[i, 0])), color=f"C{i}", label=f"S{i + 1}1, {rom.nstates} states")
ax.set(xlabel="Frequency [GHz]", ylabel="Magnitude [dB]", title="A passive model of a measured filter")
ax.legend()
figure.savefig("measured_filter.png", dpi=100)
print("Wrote measured_filter.png")
