"""`validate` works on stand-ins for large structures. What those leave out is then added to its findings."""

from typing import Any

import control as ct
import numpy as np

from ctrlmor.analysis.condensing import NORM_SHARES, Doubt, condensed_pair, is_condensable
from ctrlmor.analysis.loops import closed_loop, stability_of
from ctrlmor.analysis.measure import Measure
from ctrlmor.analysis.norms import NORMS, difference_norm
from ctrlmor.linalg.arrays import gains
from ctrlmor.models.stand_in import Shortfall, StandIn
from ctrlmor.runtime.errors import Notices
from ctrlmor.systems.algebra import close_loop
from ctrlmor.systems.convert import simplest_model, working_model

# The loop through the doubt has at most this gain, so that the loop's margins and errors are right to that share.
LOOP_SHARE = 1e-3
SAMPLED = "what the projection of the structure leaves out"


class Projections:
    """`full` and `rom` are the user's own systems unless they are large structures, or diagrams around such."""

    def __init__(self, full: ct.LTI, rom: ct.LTI, measure: Measure | None, controller: ct.LTI | None) -> None:
        self.given, self.controller = (full, rom), controller
        measures = [*map(Measure, NORMS), *([measure.in_norm("hinf")] if measure and not measure.plain else [])]
        in_loop = [self._for_the_loop] if controller is not None and is_condensable(full) else []
        self.full, self.rom = condensed_pair(full, rom, measures, *in_loop)

    def _for_the_loop(self, found: StandIn) -> Shortfall:
        points = found.grid()
        G, K = found.response(points), working_model(self.controller).response(points)
        with np.errstate(all="ignore"):
            effort = np.nan_to_num(K) @ np.linalg.pinv(np.nan_to_num(np.eye(G.shape[1]) + G @ K), rcond=0)
        return Shortfall.of(points, gains(np.minimum(found.doubt(points), 1e100) @ abs(effort)), LOOP_SHARE)

    @property
    def notices(self) -> Notices:
        return tuple(n for small in (self.full, self.rom) for n in small.notices(NORM_SHARES["hinf"][1], "the errors"))

    def amended(self, found: dict[str, Any]) -> dict[str, Any]:
        stand_ins = [small.condenser.current for small in (self.full, self.rom) if small.condenser]
        if stand_ins and found.get("peak_bound") is not None:
            rest = sum(Doubt(each, Measure("peak")).value for each in stand_ins)
            # A row sum is at most this many times a singular value.
            found = found | {"peak_bound": found["peak_bound"] + np.sqrt(self.given[0].ninputs) * rest}
        if not stand_ins or self.controller is None or "closed_loops" not in found:
            return found
        loops = tuple(closed_loop(plant, self.controller) for plant in self.given)
        found = found | {"closed_loops": loops, "loop_stable": stability_of(loops[0])}
        found["certified"] = found["certified"] and found["loop_stable"]
        return found if self._is_proved(found) else found | {"searched": (*found["searched"], SAMPLED)}

    def _is_proved(self, found: dict[str, Any]) -> bool:
        """Whether the small gain stays below 1 with the projection's bound added, or needs no proof."""
        if not found["certified"]:
            return True
        if self.rom.condenser or self.full.condenser is None or self.full.condenser.current.floor:
            return False
        effort = difference_norm(simplest_model(close_loop(self.controller, self.rom.system, -1)), None, "hinf")
        room = (1 - found["small_gain"]) / (effort or 1.0)
        proof = self.full.condenser.certified().proof((0.0, np.inf), room / 10)
        return proof is not None and proof.bound < room
