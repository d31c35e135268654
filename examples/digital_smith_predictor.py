"""A Smith predictor taken to discrete time, for a dead time that is no whole number of samples."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import ctrlmor as mor

PERIOD = 1.5

s = ct.tf("s")
lag, pi = 1 / (5 * s + 1), 2 + 0.4 / s
plant = mor.exp(-10 * s) * lag
sampled_plant = ct.c2d(plant, PERIOD)
print(sampled_plant, "\n")

# The predictor's model is exact at the samples, so the dead time cancels there as it does in continuous time.
predictor = ct.c2d(lag, PERIOD) - sampled_plant
controller = mor.feedback(ct.c2d(pi, PERIOD, "tustin"), predictor)
sampled_loop = mor.feedback(sampled_plant * controller)
print("The sampled loop is stable:", mor.is_stable(sampled_loop))
print("Its slowest poles:", mor.poles(sampled_loop, 2).round(3))
print(f"The controller is a StateSpace of {controller.to_ss().nstates} states")

times = np.linspace(0, 45, 451)
continuous = mor.step_response(mor.feedback(plant * mor.feedback(pi, lag - plant)), times)
between = mor.step_response(mor.feedback(plant * mor.hold(controller)), times)
at_samples = mor.step_response(sampled_loop, times[::15])
print(f"Held and sampled loops differ by {abs(between.outputs[::15] - at_samples.outputs).max():.0e} at the samples")

figure, ax = plt.subplots(layout="constrained")
ax.plot(times, continuous.outputs, label="continuous controller")
ax.plot(times, between.outputs, label="digital controller, held")
ax.plot(at_samples.time, at_samples.outputs, "k.", label="sampled loop")
ax.set(xlabel="Time [s]", ylabel="Output", title="A Smith predictor at a sample time of 1.5 s")
ax.legend()
figure.savefig("digital_smith_predictor.png", dpi=100)
print("Wrote digital_smith_predictor.png")
