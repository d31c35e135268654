"""What every internal model derives from its time base."""


class Timed:
    dt: float | bool | None

    @property
    def discrete(self) -> bool:
        return bool(self.dt)

    @property
    def dc_point(self) -> float:
        return 1.0 if self.discrete else 0.0
