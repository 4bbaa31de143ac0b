"""Butcher tableaus of explicit Runge-Kutta methods."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tableau:
    """A Butcher tableau whose last stage is at the new state, and so opens the next step (first same as last)."""

    order: int
    rows: tuple[tuple[float, ...], ...]  # of the matrix A from its second row on; the last holds the weights b
    error: tuple[float, ...] = ()  # b less the weights of the embedded method; empty for a fixed step
    quartic: tuple[float, ...] = ()  # the quartic term that dense output adds to Hermite's cubic
    linear: bool = False  # whether dense output is a straight line

    @property
    def nodes(self) -> tuple[float, ...]:
        """The nodes c: the fraction of the step at which each stage after the first is evaluated."""
        return tuple(round(sum(row), 15) for row in self.rows)


# Dormand and Prince (1980), with Shampine's dense output (1986), from Hairer, Nørsett and Wanner (1993), II.6.
DORMAND_PRINCE = Tableau(
    order=5,
    rows=(
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    ),
    error=(71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
    quartic=(
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ),
)

# Tsitouras (2011): the same stages and orders, with a sixth of the error in exponential growth.
TSITOURAS = Tableau(
    order=5,
    rows=(
        (0.161,),
        (-0.008480655492356989, 0.335480655492357),
        (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
        (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
        (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383),
        (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774),
    ),
    error=(
        -0.00178001105222577714,
        -0.0008164344596567469,
        0.007880878010261995,
        -0.1447110071732629,
        0.5823571654525552,
        -0.45808210592918697,
        1 / 66,
    ),
    quartic=(
        -1.0530884977290216,
        0.1017,
        2.490627285651253,
        -16.548102889244902,
        47.37952196281928,
        -34.87065786149661,
        2.5,
    ),
)

TABLEAUS = {
    "tsit5": TSITOURAS,
    "dopri5": DORMAND_PRINCE,
    "rk4": Tableau(order=4, rows=((1 / 2,), (0, 1 / 2), (0, 0, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6))),
    "euler": Tableau(order=1, rows=((1,),), linear=True),
}
