"""A digital PI controller with and without anti-windup, on a dead-time plant behind a saturation."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import ctrlmor as mor

PERIOD, GAIN, RESET_TIME = 0.5, 1.5, 10.0

s = ct.tf("s")
plant = mor.series(mor.exp(-2.3 * s), 1 / ((10 * s + 1) * (s + 1) * (0.2 * s + 1)), inputs="u", outputs="y")
valve = ct.nlsys(None, lambda t, x, u, params: np.clip(u, -1, 1), inputs="v", outputs="u", name="valve")


def integrate(t, x, u, params):
    """Back-calculation: what the valve does not deliver is taken out of the integral."""
    error, delivered = u
    return x + PERIOD * (GAIN / RESET_TIME * error + params["tracking"] * (delivered - command(t, x, u, params)))


def command(t, x, u, params):
    return GAIN * u[0] + x


pi = ct.nlsys(integrate, command, inputs=["e", "u"], outputs="v", states=1, dt=PERIOD, params={"tracking": 0.2})
blocks = [plant, valve, mor.hold(pi), ct.summing_junction(["r", "-y"], "e")]
loop = mor.interconnect(blocks, inputs="r", outputs=["y", "u"])

# At first the reference asks for more than the valve can give.
times = np.linspace(0, 160, 1601)
reference = np.where(times < 50, 1.4, 0.5)
figure, axes = plt.subplots(2, sharex=True, layout="constrained")
axes[0].plot(times, reference, "k:", label="reference")
for label, tracking in (("plain PI", 0.0), ("with anti-windup", 0.2)):
    y, u = mor.input_output_response(loop, times, reference, params={"tracking": tracking}).outputs
    print(f"{label}: within 0.05 of the new reference from t = {times[abs(y - reference) > 0.05][-1]:.1f} s")
    axes[0].plot(times, y, label=label)
    axes[1].plot(times, u)
axes[0].set(ylabel="Output", title="A digital PI controller behind a saturation")
axes[1].set(xlabel="Time [s]", ylabel="Valve")
axes[0].legend(loc="upper right")
figure.savefig("anti_windup.png", dpi=100)
print("Wrote anti_windup.png\n")

# Does the loop behave the same around a smaller plant?
smaller = mor.interconnect([plant.reduce(2, keep_delays=True), *blocks[1:]], inputs="r", outputs=["y", "u"])
print(mor.validate(loop, smaller, inputs={"reference": (times, reference)}))
