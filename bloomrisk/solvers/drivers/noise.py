"""White noise and Ornstein-Uhlenbeck forcing, drawn on a fixed grid of times."""

import math

from bloomrisk.solvers.drivers import draws
from bloomrisk.solvers.drivers.wiener import Source
from bloomrisk.solvers.lane_state import Members
from bloomrisk.solvers.machine import Register, Value
from bloomrisk.solvers.machine.elementary import exp, log, tanh
from bloomrisk.solvers.system import Process, name_held


class NoiseGrid:
    """Goes first at a break: it says which lanes begin a noise step, and how long that is."""

    def __init__(self, members: Members) -> None:
        self.members, self.m = members, members.m
        self.key = members.register(0, "int")
        self.seeds: dict[str, Register] = {}
        self.next_time = members.register()
        self.count = members.register()
        self.place = members.register(0, "int")

    def seed(self, source: str) -> Register:
        if source not in self.seeds:
            self.seeds[source] = self.members.register(0, "int")
        return self.seeds[source]

    def start(self, fresh: Value) -> None:
        for group in self.m.groups(fresh):
            self.key.set(group.load("keys", self.members.index, "int"), group.mask)
        for source, seed in self.seeds.items():
            seed.set(draws.stream(self.key.now(), source), fresh)

    def arrive(self, lanes: Value) -> None:
        m, members = self.m, self.members
        self.due = lanes & (self.next_time <= members.t) & (members.t < members.end)
        self.counter = self.place.now()
        self.place.set(self.place + 1, self.due)
        self.count.set(self.count + 1, self.due)
        self.next_time.set(self.count * m.setting("noise_step"), self.due)
        self.length = m.minimum(self.next_time, members.end) - members.t

    def normal(self, seed: Value) -> Value:
        if not self.members.system.half_step:
            return draws.normal(draws.draw(seed, self.counter))
        # Two half steps add up to the whole step's draw, so that both runs follow the same path.
        whole, split = (
            draws.normal(draws.draw(item, self.counter >> 1)) for item in (seed, seed ^ 0x5555555555555555)
        )
        return self.m.select((self.counter & 1).equals(0), whole + split, whole - split) * math.sqrt(0.5)


class ProcessDriver:
    """The exact transition from one point of the grid to the next, and a straight line between them."""

    def __init__(self, grid: NoiseGrid, process: Process) -> None:
        self.grid, self.process, self.next_time = grid, process, grid.next_time
        self.level, self.slope, self.since = (
            grid.members.hold(name_held(process.name, part)) for part in ("level", "slope", "since")
        )
        self.target = grid.members.register()
        self.seed, self.first_seed = grid.seed(process.name), grid.seed(f"{process.name} at the start")

    def arrive(self, lanes: Value) -> None:
        grid, members, m = self.grid, self.grid.members, self.grid.m
        sd, timescale = members.evaluate(self.process.sd, self.process.timescale)
        first, since = grid.due & grid.counter.equals(0), self.process.since
        for _ in m.if_any(first):
            self.target.set(sd * draws.normal(self.first_seed) if since is None else 0.0, first)
        for _ in m.if_any(grid.due):
            start, length = members.t.now(), grid.length
            if since is not None:
                start = m.maximum(start, since)
                length = m.maximum(length - (start - members.t), 0.0)
            level, decay = self.target.now(), length / timescale
            kept = exp(-decay)
            spread = m.apply("sqrt", tanh(decay) * m.fma(kept, kept, 1.0))  # sqrt(1 - kept^2), less rounding
            self.target.set(m.fma(kept, level, sd * spread * grid.normal(self.seed)), grid.due)
            self.level.set(level, grid.due)
            self.slope.set((self.target - level) / m.maximum(length, 1e-300), grid.due)
            self.since.set(start, grid.due)


class WhiteNoiseDriver:
    """Sets the push that stands for dW/dt in a state's rate, for one noise step."""

    def __init__(self, grid: NoiseGrid, source: Source) -> None:
        self.grid, self.source, self.next_time = grid, source, grid.next_time
        self.push = grid.members.hold(source.push)
        self.seed = grid.seed(source.name)
        self.shares = {
            state: grid.members.hold(source.name_share(state)) for state, _ in source.others if source.frozen
        }
        if source.frozen and source.per_capita:
            self.extinction_seed = grid.seed(f"{source.name} dies out")

    def arrive(self, lanes: Value) -> None:
        grid, source = self.grid, self.source
        for _ in grid.m.if_any(grid.due):
            draw = grid.normal(self.seed)
            push = draw / grid.m.apply("sqrt", grid.length)
            if source.frozen:
                strength, *others = grid.members.evaluate(*source.strengths.values())
                for share, other in zip(self.shares.values(), others, strict=True):
                    ratio = grid.m.select(strength.equals(0), 0.0, other / strength)
                    share.set(ratio if source.per_capita else other * push, grid.due)
                push = self._per_capita(draw, strength) if source.per_capita else push * strength
            self.push.set(push, grid.due)

    def _per_capita(self, draw: Value, strength: Value) -> Value:
        """Noise such as sqrt(P) multiplies the state by a factor with mean 1 and the right variance.

        As in Andersen's QE scheme, the factor is the square of a normal; but close to zero it is either 0
        or exponential, since such noise really does end a population.
        """
        grid, m, state = self.grid, self.grid.m, self.grid.members.state(self.source.state)
        relative = m.select(state > 0, strength / state, 0.0)
        variance = relative * relative * grid.length
        close = grid.due & (variance > 1.5)
        for _ in m.if_any(close):
            survival = 2 / (1 + variance)
            luck = draws.uniform(draws.draw(self.extinction_seed, grid.counter))
            after = m.select(luck < survival, state * log(survival / luck) / survival, 0.0)
            for name, share in self.shares.items():
                other = grid.members.state(name)
                other.set(m.fma(share, after - state, other), close)
            state.set(after, close)
        spread = m.select(close, 0.0, variance / (2 - variance + m.apply("sqrt", 4 - 2 * variance)))
        root = m.fma(m.apply("sqrt", spread), draw, 1.0)
        return log(m.maximum(root * root, 1e-12) / (1 + spread)) / grid.length
