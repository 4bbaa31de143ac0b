"""Random numbers in SIMD lanes. Each lane has its own stream, which advances only when that lane draws."""

import math
from functools import cached_property

from kermack.engine.codegen.builder import DOUBLE, INT, POINTER, Array, Code, Value
from kermack.engine.codegen.vector_math import exp, log, sqrt

_ROOT_HALF = 0x3FE6A09E667F3BCD
_SMALL_MEAN = 10.0  # from here on, transformed rejection holds (Hörmann 1993)


class RandomStreams:
    """One SFC64 generator (Doty-Humphrey) for each lane, as in NumPy. `words` holds its state, bit-cast to reals."""

    def __init__(self, words: Array) -> None:
        self.code, self.words = words.code, words

    def uniform(self, where: Value | None = None) -> Value:
        """A uniform draw strictly between 0 and 1. Only the streams in `where` advance."""
        a, b, c, count = before = [self.words[i].convert("bitcast", INT) for i in range(4)]
        bits = a + b + count
        for i, word in enumerate((b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + bits, count + 1)):
            kept = word if where is None else self.code.select(where, word, before[i])
            self.words[i] = kept.convert("bitcast", DOUBLE)
        return ((bits >> 12) | 0x3FF0000000000000).convert("bitcast", DOUBLE) - (1 - 2.0**-53)

    def exponential(self) -> Value:
        """A standard exponential draw, good to 1e-13. Its logarithm skips the special cases that make `log` slow."""
        bits = self.uniform().convert("bitcast", INT) + (0x3FF0000000000000 - _ROOT_HALF)
        halvings = (2.0**52 + 1023) - ((bits >> 52) | 0x4330000000000000).convert("bitcast", DOUBLE)
        mantissa = ((bits & (2**52 - 1)) + _ROOT_HALF).convert("bitcast", DOUBLE)
        s = (1.0 - mantissa) / (1.0 + mantissa)
        s2 = s * s
        s4 = s2 * s2
        low, high = ((2 / k + s2 * (2 / (k + 2))) + s4 * (2 / (k + 4) + s2 * (2 / (k + 6))) for k in (1, 9))
        return halvings * math.log(2) + s * (low + (s4 * s4) * high)

    def round_randomly(self, x: Value, where: Value) -> Value:
        """One of the two integers next to `x`, with `x` as its mean."""
        return x.floor() + self.code.select(self.uniform(where) < x - x.floor(), 1.0, 0.0)

    def poisson(self, mean: Value) -> Value:
        """A Poisson draw: by inversion for a small mean, and otherwise by transformed rejection (PTRS)."""
        code, count = self.code, self.code.variable(0.0)
        few = (mean > 0) & (mean < _SMALL_MEAN)
        with code.when(few):
            count.set(self._by_inversion(few, exp(-mean), mean, 0.0))
        pending = code.variable((mean >= _SMALL_MEAN) & (mean < math.inf))
        with code.when(pending):
            b = 0.931 + 2.53 * sqrt(mean)
            a, squeeze = -0.059 + 0.02483 * b, 0.9277 - 3.6224 / (b - 2.0)
            with code.loop() as only_while:
                only_while(pending)
                u, v = self.uniform(pending) - 0.5, self.uniform(pending)
                edge = 0.5 - abs(u)
                k = ((2.0 * a / edge + b) * u + mean + 0.43).floor()
                count.set(k, where=pending)
                pending.set(pending & ~((edge >= 0.07) & (v <= squeeze)))
                with code.when(pending):
                    height = log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b))
                    pending.set(pending & ~((k >= 0) & (height <= _log_poisson(k, mean))))
        return count.get()

    def binomial(self, n: Value, probability: Value, where: Value) -> Value:
        """A binomial draw: by inversion for a small mean, and otherwise by transformed rejection.

        It is a call and not inline, since a pulse over a hundred groups draws a hundred times. The callee gets a copy
        of the generator's state, so that the original can stay in registers.
        """
        code, copy = self.code, self._copy
        for i in range(4):
            copy[i] = self.words[i]
        count = code.call(self._binomial_function, copy, n, probability, code.select(where, 1.0, 0.0))
        for i in range(4):
            self.words[i] = copy[i]
        return count

    @cached_property
    def _copy(self) -> Array:
        return self.code.on_stack(self.code.unit.real, 4)

    @cached_property
    def _binomial_function(self) -> Code:
        real = self.code.unit.real
        code = self.code.unit.function("binomial", POINTER, real, real, real, returns=real)
        code.function.attributes.add("noinline")
        words, n, probability, chosen = code.arguments
        return code.ret(RandomStreams(code.view(words))._binomial(n, probability, chosen > 0))

    def _binomial(self, n: Value, probability: Value, where: Value) -> Value:
        code, count = self.code, self.code.variable(0.0)
        p = code.minimum(probability, 1.0 - probability)
        q, mean = 1.0 - p, n * p
        few = where & (mean > 0) & (mean < _SMALL_MEAN)
        with code.when(few):
            count.set(self._by_inversion(few, exp(n * _log1p(-p)), (n + 1.0) * p / q, p / q))
        pending = code.variable(where & (mean >= _SMALL_MEAN) & (mean < math.inf))
        with code.loop() as only_while:
            only_while(pending)
            deviation = sqrt(mean * q)
            b = 1.15 + 2.53 * deviation
            a, mode = -0.0873 + 0.0248 * b + 0.01 * p, ((n + 1.0) * p).floor()
            u, v = self.uniform(pending) - 0.5, self.uniform(pending)
            edge = 0.5 - abs(u)
            k = ((2.0 * a / edge + b) * u + mean + 0.5).floor()
            count.set(k, where=pending)
            height = log(v * (2.83 + 5.1 / b) * deviation / (a / (edge * edge) + b))
            # A binomial is two Poisson counts that are given their sum.
            at_k, at_mode = (_log_poisson(j, mean) + _log_poisson(n - j, n * q) for j in (k, mode))
            pending.set(pending & ~((k >= 0) & (k <= n) & (height <= at_k - at_mode)))
        return code.select(probability > 0.5, n - count, code.select(probability >= 0, count, n * probability))

    def _by_inversion(self, where: Value, at_zero: Value, top: Value, less: Value | float) -> Value:
        """A count drawn by inversion, where P(0) is `at_zero` and P(k)/P(k - 1) is `top/k - less`."""
        code = self.code
        left, probability = code.variable(code.select(where, self.uniform(where), 0.0)), code.variable(at_zero)
        count, k = code.variable(0.0), code.variable(Value(code, DOUBLE(0.0)))
        with code.loop() as only_while:
            left.set(left - probability, where=left > 0)
            k.set(k + 1.0)
            probability.set(probability * (top * (1.0 / k) - less))
            left.set(0.0, where=probability < 1e-18)  # rounding has left the sum of the chances short of the draw
            only_while(left > 0)
            count.set(k, where=left > 0)
        return count.get()


def _log1p(x: Value) -> Value:
    near = 1.0 + x
    return x.code.select(near.equals(1), x, log(near) * x / (near - 1.0))


def _log_poisson(k: Value, mean: Value) -> Value:
    """The log of the Poisson probability of `k`, by Stirling's series, arranged so that nothing large cancels.

    Small counts are first raised by eight.
    """
    code = k.code
    x, rising = code.select(k < 8, k + 8.0, k), k + 1.0
    for step in range(2, 9):
        rising = rising * (k + step)
    square = 1.0 / (x * x)
    series = (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680)))) / x
    lowered = code.select(k < 8, rising / (mean * mean * mean * mean) / (mean * mean * mean * mean), 1.0)
    return (x - mean) - x * _log1p((x - mean) / mean) - series + log(lowered / sqrt(2 * math.pi * x))
