"""Reduce a 400-state mass-spring chain, print the report and plot the error."""

import ctrlmor as mor
import systems_zoo as zoo

plant = zoo.mass_spring_chain(200, drag=0.002)
rom = plant.reduce(rtol=1e-3)

print(rom.report)
print(f"True H-infinity error: {mor.error(plant, rom):.4g}")

mor.error_plot(plant, rom).savefig("quickstart.png", dpi=100)
print("Wrote quickstart.png")
