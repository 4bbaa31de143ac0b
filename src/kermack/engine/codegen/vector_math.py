"""Vectorised elementary functions, good to a few units in the last place. LLVM's own go lane by lane."""

import math
from collections.abc import Sequence
from functools import partial

from llvmlite import ir

from kermack.engine.codegen.builder import DOUBLE, INT, INT32, Value

# Adding this leaves the nearest integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
# Each constant is split so that an integer times its leading parts is exact (Cody and Waite 1980).
_LN2 = (6.93147180369123816490e-01, 1.90821492927058770002e-10)
_PI = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
# sin(r)/r in powers of r^2, by Chebyshev interpolation up to r = pi/2: within 4e-17, for two terms fewer than Taylor's.
_SINE = (
    1.0,
    -0.16666666666666666,
    0.008333333333333316,
    -0.00019841269841254974,
    2.7557319219162993e-06,
    -2.5052107616965613e-08,
    1.6058977310482129e-10,
    -7.643970233520291e-13,
    2.7314439779805667e-15,
)
_BITS_MULTIPLIED_OUT = 6  # of a whole exponent


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """The polynomial with these coefficients, lowest power first. Two Horner chains halve the latency."""

    def horner(terms: Sequence[float]) -> Value:
        total = square * terms[-1] + terms[-2]
        for coefficient in terms[-3::-1]:
            total = total * square + coefficient
        return total

    square = x * x
    return horner(coefficients[::2]) + x * horner(coefficients[1::2])


def rounded(x: Value) -> Value:
    """The nearest integer, as a real, for |x| < 2^51."""
    return (x + _ROUNDER) - _ROUNDER


def floor(x: Value) -> Value:
    nearest = x.code.select(abs(x) < 2.0**51, rounded(x), x)
    return x.code.select(nearest > x, nearest - 1.0, nearest)


def _two_to(whole: Value) -> Value:
    """2 to an integer power, built in the bits of the exponent."""
    return (((whole + _ROUNDER).convert("bitcast", INT) + 1023) << 52).convert("bitcast", DOUBLE)


def _small_expm1(x: Value) -> Value:
    """exp(x) - 1 by its Taylor series, for |x| up to log(2)/2."""
    return x * _polynomial(x, [1 / math.factorial(k) for k in range(1, 14)])


def exp(x: Value) -> Value:
    x = x.code.minimum(710.0, x.code.maximum(-746.0, x))
    twos = rounded(x * (1 / math.log(2)))
    half = rounded(twos * 0.5)  # two factors reach the subnormal numbers and infinity
    return (1.0 + _small_expm1(x - twos * _LN2[0] - twos * _LN2[1])) * _two_to(half) * _two_to(twos - half)


def log(x: Value) -> Value:
    code, tiny = x.code, x < 2.0**-1022
    root_half = 0x3FE6A09E667F3BCD
    bits = code.select(tiny, x * 2.0**54, x).convert("bitcast", INT) + (0x3FF0000000000000 - root_half)
    twos = ((bits >> 52) | 0x4330000000000000).convert("bitcast", DOUBLE) - (2.0**52 + 1023)
    twos = code.select(tiny, twos - 54.0, twos)
    mantissa = ((bits & (2**52 - 1)) + root_half).convert("bitcast", DOUBLE)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    result = twos * _LN2[0] + (twos * _LN2[1] + s * _polynomial(s * s, [2 / k for k in range(1, 23, 2)]))
    edge = code.select(x.equals(0), -math.inf, code.select(x < 0, math.nan, x))
    return code.select((x > 0) & (x < math.inf), result, edge)


def _shifted_sine(x: Value, phase: float) -> Value:
    """sin(x + phase*pi)."""
    shifted = x * (1 / math.pi) + phase + _ROUNDER
    turns = (shifted - _ROUNDER) - phase
    r = x - turns * _PI[0] - turns * _PI[1] - turns * _PI[2]
    sine = r * _polynomial(r * r, _SINE)
    signed = (sine.convert("bitcast", INT) ^ (shifted.convert("bitcast", INT) << 63)).convert("bitcast", DOUBLE)
    return x.code.minimum(1.0, x.code.maximum(-1.0, signed))


sin = partial(_shifted_sine, phase=0.0)
cos = partial(_shifted_sine, phase=0.5)


def tanh(x: Value) -> Value:
    twice = x.code.minimum(80.0, x + x)
    grown = x.code.select(abs(twice) < 0.3, _small_expm1(twice), exp(twice) - 1.0)
    return grown / (grown + 2.0)


def cosh(x: Value) -> Value:
    grown = exp(abs(x))
    return 0.5 * grown + 0.5 / grown


def sqrt(x: Value) -> Value:
    return x.code.intrinsic("sqrt", x)


def power(base: Value, exponent: Value) -> Value:
    """`base` to a real power. A negative base gives NaN unless the exponent is an integer.

    A floor or a comparison must see 2^3 as 8 and 16^0.5 as 4. So small whole powers are multiplied out, and any other
    is rounded to 26 bits where it is that close to such a number.
    """
    code, logarithm = base.code, exponent * log(abs(base))
    size = exp(logarithm)
    short = ((size.convert("bitcast", INT) + 2**26) & -(2**27)).convert("bitcast", DOUBLE)
    size = code.select(abs(size - short) < size * (abs(logarithm) + 1.0) * 2.0**-51, short, size)
    is_whole, is_even = rounded(exponent).equals(exponent), rounded(exponent * 0.5).equals(exponent * 0.5)
    of_negative = code.select(is_even, size, code.select(is_whole, -size, math.nan))
    product, square, bits = code.real(1.0), base, (abs(exponent) + _ROUNDER).convert("bitcast", INT)
    for bit in range(_BITS_MULTIPLIED_OUT):
        product, square = code.select((bits & 2**bit) > 0, product * square, product), square * square
    multiplied = code.select(exponent < 0, 1.0 / product, product)
    is_small = is_whole & (abs(exponent) < 2**_BITS_MULTIPLIED_OUT)
    return code.select(is_small, multiplied, code.select(base < 0, of_negative, size))


def whole_power(base: Value, exponent: int) -> Value:
    """`base` to a constant integer power, by repeated squaring."""
    if exponent < 0:
        return 1.0 / whole_power(base, -exponent)
    if exponent < 2:
        return base if exponent else base.code.real(1.0)
    half = whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def rough_power(x: Value, exponent: float) -> Value:
    """x^exponent within 8%, for a finite x > 0 and |exponent| <= 1/4: a double's bits are nearly its logarithm."""
    one, slope = 0x3FF00000, round(exponent * 2**32)  # the upper half of the bits of 1
    scaled, offset = (x.convert("bitcast", INT) >> 32) * abs(slope), (one << 32) - one * slope
    return (offset + scaled if slope > 0 else offset - scaled).convert("bitcast", DOUBLE)


def rough_reciprocal(x: Value) -> Value:
    """From 1 to 1.125 times 1/min(x, 1e307), for x > 1e-307, in a fraction of a division's time."""
    return (0x7FE0000000000000 - x.code.minimum(x, 1e307).convert("bitcast", INT)).convert("bitcast", DOUBLE)


def transposed(a: Value, b: Value, c: Value, d: Value) -> list[Value]:
    """For each lane, the vector of what the four reals hold in it. The lanes are a multiple of four."""
    code = a.code

    def shuffled(x: ir.Value, y: ir.Value, picks: Sequence[int]) -> ir.Value:
        return code.ir.shuffle_vector(x, y, ir.Constant(ir.VectorType(INT32, len(picks)), list(picks)))

    n, fours = code.lanes, {}
    for odd in (0, 1):
        picks = [pick for lane in range(odd, n, 2) for pick in (lane, n + lane)]
        ab, cd = shuffled(a.raw, b.raw, picks), shuffled(c.raw, d.raw, picks)
        for k in range(0, n, 4):
            both = shuffled(ab, cd, [k, k + 1, n + k, n + k + 1, k + 2, k + 3, n + k + 2, n + k + 3])
            fours[k + odd], fours[k + odd + 2] = shuffled(both, both, range(4)), shuffled(both, both, range(4, 8))
    return [Value(code, fours[lane]) for lane in range(n)]
