"""Figures 3 and 4 of Santarelli's paper: a band-pass filter behind a transmission line, at order 12."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import ctrlmor as mor
import systems_zoo as zoo

line = zoo.bandpass_with_line()
models = {
    "peak error, repeated poles": line.reduce(12, method="l1", match=[100j], poles="repeated"),
    "peak error, free poles": line.reduce(12, method="l1", match=[100j]),
    "Padé 50, then balanced": mor.pade(line, 50).reduce(12),
}
for name, rom in models.items():
    print(f"{name:28} peak error {mor.error(line, rom, 'peak'):.3f}")

figure, (top, bottom) = plt.subplots(2, figsize=(8, 7), layout="constrained")
times = np.linspace(0, 5, 5001)
top.plot(times, mor.impulse_response(line, times).outputs, "k", linewidth=0.6, label="original")
top.plot(
    times, ct.impulse_response(models["peak error, free poles"], times).outputs, "C1", linewidth=0.6, label="free poles"
)
top.set(xlabel="Time [s]", title="Impulse response")
top.legend()

times = np.linspace(0, 10, 20001)
late = times > 9.8
for (name, sys), style in zip(({"original": line} | models).items(), ("k", "C0--", "C1:", "C2-.")):
    bottom.plot(times[late], mor.forced_response(sys, times, np.cos(100 * times)).outputs[late], style, label=name)
bottom.set(xlabel="Time [s]", title="Response to cos(100 t)", ylim=(-1.1, 1.7))
bottom.legend(ncols=2, loc="upper center")
figure.savefig("peak_error.png", dpi=100)
print("Wrote peak_error.png")
