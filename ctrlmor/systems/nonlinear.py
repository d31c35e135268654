"""Diagrams with nonlinear blocks, and discrete blocks that run inside continuous diagrams."""

from typing import Any, NoReturn

import control as ct

from ctrlmor.systems.algebra import Blocks, is_nonlinear
from ctrlmor.systems.base import Operand
from ctrlmor.systems.convert import as_model, as_system, is_improper
from ctrlmor.systems.guidance import instead
from ctrlmor.systems.names import StateNames, names_of, signal_names


def state_count(sys: Any) -> int:
    """Of a block that can be simulated."""
    if is_nonlinear(sys):
        return int(sys.nstates)
    model = as_model(sys)
    if model.n is None:
        raise TypeError(
            f"block {sys.name!r} is {model.noun}, and a simulation needs states; put sys.reduce() in its place"
        )
    return model.n


def needs_ours(sys: Any) -> bool:
    """Whether it is one of our types, or one of python-control's diagrams with such a block in it."""
    return isinstance(sys, Operand) or (is_nonlinear(sys) and any(map(needs_ours, getattr(sys, "syslist", ()))))


def _refuse(*_: Any) -> NoReturn:
    advice = instead("simulate it with ctrlmor.input_output_response")
    raise TypeError(f"python-control cannot follow the delays, samples or sparse blocks of this system; {advice}")


class _Simulated(Operand, ct.NonlinearIOSystem):
    """python-control can wire these into its own diagrams, but only we can simulate them."""

    def __init__(self, blocks: list[Any], dt: Any, **names: Any) -> None:
        counts = [state_count(block) for block in blocks]
        super().__init__(_refuse, _refuse, states=0, dt=dt, **names)
        self.syslist, self.nstates = list(blocks), sum(counts)
        self.label_states(StateNames.of(blocks, counts))

    def reduce(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("reduce the blocks of this diagram, each by itself or with ctrlmor.reduce_blocks")


class Diagram(_Simulated):
    """Blocks of which some are nonlinear or held. Its states are theirs, in the order of `syslist`."""

    def __init__(self, parts: Blocks, inputs: Any = None, outputs: Any = None, name: str | None = None) -> None:
        super().__init__(parts.blocks, parts.dt, **signal_names(parts.wiring.J.shape, inputs, outputs, name))
        self.wiring = parts.wiring

    def __str__(self) -> str:
        rows = [f"  {block.name} ({type(block).__name__})" for block in self.syslist]
        return "\n".join([super().__str__(), "Blocks:", *rows])


as_system.register(Blocks, Diagram)


class Held(_Simulated):
    """The system `discrete`, between a sampler and a zero-order hold."""

    def __init__(self, discrete: Any, **names: Any) -> None:
        super().__init__([discrete], 0, **names)
        self.discrete = discrete
        if discrete.state_labels and len(discrete.state_labels) == self.nstates:
            self.state_index = dict(discrete.state_index)

    def __str__(self) -> str:
        return f"{super().__str__()}\nSampled and held every {self.discrete.dt:g}"


def hold(discrete: Any, *, inputs: Any = None, outputs: Any = None, name: str | None = None) -> Held:
    """A discrete block between a sampler and a zero-order hold, for simulation in a continuous diagram.

    It reads its inputs at the first time of a simulation and every `dt` from then on. Its outputs change at once, and
    stay until the next sample. Blocks with different sample times may share a diagram.

    Parameters
    ----------
    discrete
        Any system with a sample time: linear, with delays, nonlinear, or a diagram of such.
    inputs, outputs, name : optional
        By default, those of `discrete`.

    Raises
    ------
    ValueError
        If it has no sample time, or would need future samples.

    Examples
    --------
    >>> from ctrlmor import feedback, input_output_response
    >>> loop = feedback(ct.tf(1, [1, 0]) * hold(ct.tf(0.5, 1, dt=1)))
    >>> input_output_response(loop, [0, 1, 2, 3], 1).outputs.round(9).tolist()
    [0.0, 0.5, 0.75, 0.875]
    """
    if not isinstance(discrete, ct.LTI | ct.NonlinearIOSystem):
        raise TypeError(f"hold takes a discrete system, not {type(discrete).__name__}")
    if not discrete.dt or discrete.dt is True:
        raise ValueError(
            f"hold needs a system with a sample time, and {discrete.name!r} has dt = {discrete.dt}; "
            "give it one with dt=, or sample it with sys.sample(dt)"
        )
    if is_improper(discrete):
        raise ValueError(f"{discrete.name!r} has more zeros than poles, so it would need future samples")
    if is_nonlinear(discrete) and None in (*discrete.shape, discrete.nstates):
        raise ValueError(f"block {discrete.name!r} must declare its inputs, outputs and states to be held")
    own = names_of(discrete)
    given = signal_names(discrete.shape, inputs or own["inputs"], outputs or own["outputs"], name or discrete.name)
    return Held(discrete, **given)
