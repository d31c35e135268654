"""Models generated from their equations, each of any size."""

from systems_zoo.circuits import (
    diode_ladder,
    graded_ladder,
    inductor,
    mna_line,
    rc_line,
    rlc_circuit,
    rlc_ladder,
    rlc_line,
)
from systems_zoo.delays import bandpass_with_line, delay_chain, wood_berry
from systems_zoo.fields import advection_diffusion, heat_2d, heat_3d
from systems_zoo.mechanics import clamped_beam, constrained_chain, mass_spring_chain, micro_switch
from systems_zoo.solids import elastic_solid

__all__ = [
    "advection_diffusion",
    "bandpass_with_line",
    "clamped_beam",
    "constrained_chain",
    "delay_chain",
    "diode_ladder",
    "elastic_solid",
    "graded_ladder",
    "heat_2d",
    "heat_3d",
    "inductor",
    "mass_spring_chain",
    "micro_switch",
    "mna_line",
    "rc_line",
    "rlc_circuit",
    "rlc_ladder",
    "rlc_line",
    "wood_berry",
]
