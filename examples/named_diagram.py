"""A sparse plant and its reduced model, each in the same named diagram with a delayed sensor."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import ctrlmor as mor
import systems_zoo as zoo

plant = zoo.heat_2d(40)
plant.update_names(inputs="heat", outputs="temperature")
others = [
    mor.delay(0.05, inputs="temperature", outputs="measured"),
    ct.summing_junction(["setpoint", "-measured"], "e"),
    ct.tf([1, 25], [1, 0], inputs="e", outputs="heat"),
]

times = np.linspace(0, 1.5, 301)
figure, ax = plt.subplots(layout="constrained")
responses = []
for block, style in ((plant, "-"), (plant.reduce(3, match=[0]), "--")):
    loop = mor.interconnect([block, *others], inputs="setpoint", outputs="temperature")
    responses.append(mor.step_response(loop, times).outputs)
    ax.plot(times, responses[-1], style, label=f"plant with {block.nstates} states")
print(f"Largest difference between the two loops: {abs(responses[0] - responses[1]).max():.2g}")

ax.set(xlabel="Time [s]", ylabel="Temperature", title="Closed-loop step response")
ax.legend()
figure.savefig("named_diagram.png", dpi=100)
print("Wrote named_diagram.png")
