"""Reduce the high-order controller that H-infinity synthesis gives, and see what the loop makes of it."""

import control as ct

import ctrlmor as mor
import systems_zoo as zoo

s = ct.tf("s")
plant = ct.ss(zoo.mass_spring_chain(12, damping=0.2, drag=0.05).reduce(20) / 12)
controller = ct.mixsyn(plant, w1=ct.ss((s / 2 + 0.1) / (s + 1e-3)), w2=ct.ss([], [], [], 0.1))[0]
loop = ct.feedback(plant * controller)

# To first order, an error in the controller reaches the loop as S G (K - Kr) S.
S = ct.feedback(1, plant * controller)
candidates = {
    "balanced": controller.reduce(6),
    "weighted by the loop": controller.reduce(6, weights=(S * plant, S)),
    "weighted, hinf": controller.reduce(6, method="hinf", weights=(S * plant, S)),
}
print(f"The controller has {controller.nstates} states. With 6, the closed loop changes by:")
for name, reduced in candidates.items():
    print(f"  {name:22} {mor.error(loop, ct.feedback(plant * reduced)):.3g}")
