"""The event trigger as one would write it by hand in MicroPython: floats, lists and loops.

It does no needless work: the held term is kept between samples, rows are looked up once, and it does not clamp x.
"""


def form(matrix: "list[list[float]]", v: "list[float]", n: int) -> float:
    total = 0.0
    for i in range(n):
        row = matrix[i]
        inner = 0.0
        for j in range(n):
            inner += row[j] * v[j]
        total += inner * v[i]
    return total


class FloatTrigger:
    def __init__(self, law: tuple) -> None:
        self.K, self.Omega, self.sigma1, self.sigma2, self.theta, self.keep, self.floor = law
        n = len(self.Omega)
        self.x = [0.0] * n
        self.held = [0.0] * n
        self.error = [0.0] * n
        self.u = [0.0] * len(self.K)
        self.eta = 0.0
        self.held_term = -1e30  # so that the first sample is sent

    def step(self) -> int:
        x = self.x
        held = self.held
        error = self.error
        n = len(x)
        for i in range(n):
            error[i] = x[i] - held[i]
        norm = form(self.Omega, x, n)
        rho = self.sigma1 * norm + self.held_term - form(self.Omega, error, n)
        if self.eta + self.theta * rho >= 0:
            self.eta = self.keep * self.eta + rho
            return 0
        self.held_term = self.sigma2 * norm + self.floor
        self.eta = self.keep * self.eta + self.sigma1 * norm + self.held_term
        for i in range(n):
            held[i] = x[i]
        for j in range(len(self.u)):
            row = self.K[j]
            total = 0.0
            for i in range(n):
                total += row[i] * x[i]
            self.u[j] = total
        return 1
