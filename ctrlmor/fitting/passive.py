"""The passive model nearest to the samples of a system."""

from ctrlmor.analysis.frequency.gauge import Gauge
from ctrlmor.analysis.passivity import is_lossless, violations
from ctrlmor.fitting.enforcement import passive_fit
from ctrlmor.fitting.residues import stabilised
from ctrlmor.fitting.samples import Data
from ctrlmor.models.forms import continuous_twin, split_stable
from ctrlmor.models.realization import Realization
from ctrlmor.models.sampled import Sampled
from ctrlmor.runtime.errors import ReductionError


def passive_model(rom: Realization, gauge: Gauge, kind: str) -> Realization:
    """`rom` itself if it is passive, else the passive model of its order nearest to the gauge's samples."""
    frequencies, values = gauge.thinned()
    stable, rest = split_stable(rom.scaled())
    if rest.n and not (kind == "positive" and is_lossless(continuous_twin(rest))):
        if isinstance(gauge.model, Realization) and not gauge.model.stable:
            raise ValueError("the system is unstable, so no passive model is near it")
        return passive_model(stabilised(rom, gauge.points(frequencies), values, True), gauge, kind)
    found = violations(continuous_twin(stable), kind)
    if found.amounts[0] <= 1e-14 * found.size:
        return rom
    data = Data.of(
        frequencies, values - rest.response(gauge.points(frequencies)), rom.dt, gain=1.0 if kind == "bounded" else None
    )
    fitted = data.restored(
        passive_fit(data.normalised(stable), data, kind, gauge.banded or isinstance(gauge.model, Sampled))
    )
    if not violations(continuous_twin(fitted), kind).passive:
        raise ReductionError("the model could not be made passive; try another order")
    return fitted + rest if rest.n else fitted
