"""A Smith predictor beside a plain PI controller, on a plant with a long dead time."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import ctrlmor as mor

s = ct.tf("s")
lag = 1 / (5 * s + 1)
plant = mor.series(lag, mor.exp(-10 * s), inputs="u", outputs="y")

# The predictor adds to y what the model says is still under way in the delay.
predictor = mor.series(lag, 1 - mor.exp(-10 * s), inputs="u", outputs="ahead")
fast_pi = ct.tf(2 + 0.4 / s, inputs="e", outputs="u")
junction = ct.summing_junction(["r", "-y", "-ahead"], "e")
smith = mor.interconnect([plant, predictor, fast_pi, junction], inputs="r", outputs="y")

cautious_pi = 0.25 + 0.05 / s
print("The fast PI alone is stable:", mor.is_stable(mor.feedback(plant * fast_pi)))
print("With the predictor it is stable:", mor.is_stable(smith))
print("The cautious PI has gain margin {:.2f} and phase margin {:.0f} degrees".format(*mor.margin(plant * cautious_pi)))

times = np.linspace(0, 80, 801)
figure, ax = plt.subplots(layout="constrained")
ax.plot(times, mor.step_response(smith, times).outputs, label="Smith predictor")
ax.plot(times, mor.step_response(mor.feedback(plant * cautious_pi), times).outputs, label="cautious PI")
ax.set(xlabel="Time [s]", ylabel="Output", title="Step responses with a dead time of 10 s")
ax.legend()
figure.savefig("smith_predictor.png", dpi=100)
print("Wrote smith_predictor.png")
