"""Problems from Hock and Schittkowski, "Test Examples for Nonlinear Programming Codes" (1981).

Each has its standard start and its published optimum. Inequalities are written as g <= 0.
"""

from typing import Any, NamedTuple

from autograd.numpy import cos, exp, inf, log, pi, sin, sqrt

R2 = sqrt(2)


class Case(NamedTuple):
    optimum: float
    start: list
    objective: Any
    equal: Any = None
    below_zero: Any = None
    bounds: Any = None


# fmt: off
CASES = {
    1: Case(0, [-2, 1], lambda a, b: 100 * (b - a**2)**2 + (1 - a)**2, bounds=([-inf, -1.5], inf)),
    3: Case(0, [10, 1], lambda a, b: b + 1e-5 * (b - a)**2, bounds=([-inf, 0], inf)),
    5: Case(-sqrt(3) / 2 - pi / 3, [0, 0],
            lambda a, b: sin(a + b) + (a - b)**2 - 1.5 * a + 2.5 * b + 1,
            bounds=([-1.5, -3], [4, 3])),
    6: Case(0, [-1.2, 1], lambda a, b: (1 - a)**2, lambda a, b: 10 * (b - a**2)),
    7: Case(-sqrt(3), [2, 2], lambda a, b: log(1 + a**2) - b,
            lambda a, b: (1 + a**2)**2 + b**2 - 4),
    8: Case(-1, [2, 1], lambda a, b: -1, lambda a, b: [a**2 + b**2 - 25, a * b - 9]),
    9: Case(-0.5, [0, 0], lambda a, b: sin(pi * a / 12) * cos(pi * b / 16),
            lambda a, b: 4 * a - 3 * b),
    10: Case(-1, [-10, 10], lambda a, b: a - b, None, lambda a, b: 3 * a**2 - 2 * a * b + b**2 - 1),
    11: Case(-8.498464223, [4.9, 0.1], lambda a, b: (a - 5)**2 + b**2 - 25, None,
             lambda a, b: a**2 - b),
    14: Case(9 - 2.875 * sqrt(7), [2, 2], lambda a, b: (a - 2)**2 + (b - 1)**2,
             lambda a, b: a - 2 * b + 1, lambda a, b: a**2 / 4 + b**2 - 1),
    15: Case(306.5, [-2, 1], lambda a, b: 100 * (b - a**2)**2 + (1 - a)**2, None,
             lambda a, b: [1 - a * b, -a - b**2], (-inf, [0.5, inf])),
    18: Case(5, [2, 2], lambda a, b: 0.01 * a**2 + b**2, None,
             lambda a, b: [25 - a * b, 25 - a**2 - b**2], ([2, 0], 50)),
    19: Case(-6961.81381, [20.1, 5.84], lambda a, b: (a - 10)**3 + (b - 20)**3, None,
             lambda a, b: [100 - (a - 5)**2 - (b - 5)**2, (b - 5)**2 + (a - 6)**2 - 82.81],
             ([13, 0], 100)),
    23: Case(2, [3, 1], lambda a, b: a**2 + b**2, None,
             lambda a, b: [1 - a - b, 1 - a**2 - b**2, 9 - 9 * a**2 - b**2, b - a**2, a - b**2],
             (-50, 50)),
    24: Case(-1, [1, 0.5], lambda a, b: ((a - 3)**2 - 9) * b**3 / (27 * sqrt(3)), None,
             lambda a, b: [b - a / sqrt(3), -a - sqrt(3) * b, a + sqrt(3) * b - 6], (0, inf)),
    26: Case(0, [-2.6, 2, 2], lambda a, b, c: (a - b)**2 + (b - c)**4,
             lambda a, b, c: (1 + b**2) * a + c**4 - 3),
    27: Case(0.04, [2, 2, 2], lambda a, b, c: 0.01 * (a - 1)**2 + (b - a**2)**2,
             lambda a, b, c: a + c**2 + 1),
    28: Case(0, [-4, 1, 1], lambda a, b, c: (a + b)**2 + (b + c)**2,
             lambda a, b, c: a + 2 * b + 3 * c - 1),
    29: Case(-16 * R2, [1, 1, 1], lambda a, b, c: -a * b * c, None,
             lambda a, b, c: a**2 + 2 * b**2 + 4 * c**2 - 48),
    34: Case(-log(log(10)), [0, 1.05, 2.9], lambda a, b, c: -a, None,
             lambda a, b, c: [exp(a) - b, exp(b) - c], (0, [100, 100, 10])),
    37: Case(-3456, [10, 10, 10], lambda a, b, c: -a * b * c, None,
             lambda a, b, c: [a + 2 * b + 2 * c - 72, -a - 2 * b - 2 * c], (0, 42)),
    38: Case(0, [-3, -1, -3, -1],
             lambda a, b, c, d: 100 * (b - a**2)**2 + (1 - a)**2 + 90 * (d - c**2)**2 + (1 - c)**2
             + 10.1 * ((b - 1)**2 + (d - 1)**2) + 19.8 * (b - 1) * (d - 1), bounds=(-10, 10)),
    39: Case(-1, [2, 2, 2, 2], lambda a, b, c, d: -a,
             lambda a, b, c, d: [b - a**3 - c**2, a**2 - b - d**2]),
    40: Case(-0.25, [0.8] * 4, lambda a, b, c, d: -a * b * c * d,
             lambda a, b, c, d: [a**3 + b**2 - 1, a**2 * d - c, d**2 - b]),
    43: Case(-44, [0] * 4,
             lambda a, b, c, d: a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d,
             None,
             lambda a, b, c, d: [a**2 + b**2 + c**2 + d**2 + a - b + c - d - 8,
                                 a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d - 10,
                                 2 * a**2 + b**2 + c**2 + 2 * a - b - d - 5]),
    46: Case(0, [R2 / 2, 1.75, 0.5, 2, 2],
             lambda a, b, c, d, e: (a - b)**2 + (c - 1)**2 + (d - 1)**4 + (e - 1)**6,
             lambda a, b, c, d, e: [a**2 * d + sin(d - e) - 1, b + c**4 * d**2 - 2]),
    56: Case(-3.456, [1, 1, 1, 0.50973968, 0.50973968, 0.50973968, 0.98511078],
             lambda a, b, c, *_: -a * b * c,
             lambda a, b, c, d, e, f, g: [a - 4.2 * sin(d)**2, b - 4.2 * sin(e)**2,
                                          c - 4.2 * sin(f)**2,
                                          a + 2 * b + 2 * c - 7.2 * sin(g)**2]),
    61: Case(-143.6461422, [0, 0, 0],
             lambda a, b, c: 4 * a**2 + 2 * b**2 + 2 * c**2 - 33 * a + 16 * b - 24 * c,
             lambda a, b, c: [3 * a - 2 * b**2 - 7, 4 * a - c**2 - 11]),
    62: Case(-26272.51448, [0.7, 0.2, 0.1],
             lambda a, b, c: -32.174 * (255 * log((a + b + c + 0.03) / (0.09 * a + b + c + 0.03))
                                        + 280 * log((b + c + 0.03) / (0.07 * b + c + 0.03))
                                        + 290 * log((c + 0.03) / (0.13 * c + 0.03))),
             lambda a, b, c: a + b + c - 1, None, (0, 1)),
    63: Case(961.7151721, [2, 2, 2], lambda a, b, c: 1000 - a**2 - 2 * b**2 - c**2 - a * b - a * c,
             lambda a, b, c: [8 * a + 14 * b + 7 * c - 56, a**2 + b**2 + c**2 - 25], None,
             (0, inf)),
    64: Case(6299.842428, [1, 1, 1],
             lambda a, b, c: 5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c, None,
             lambda a, b, c: 4 / a + 32 / b + 120 / c - 1, (1e-5, inf)),
    65: Case(0.9535288567, [-5, 5, 0],
             lambda a, b, c: (a - b)**2 + (a + b - 10)**2 / 9 + (c - 5)**2, None,
             lambda a, b, c: a**2 + b**2 + c**2 - 48, ([-4.5, -4.5, -5], [4.5, 4.5, 5])),
    71: Case(17.0140173, [1, 5, 5, 1], lambda a, b, c, d: a * d * (a + b + c) + c,
             lambda a, b, c, d: a**2 + b**2 + c**2 + d**2 - 40,
             lambda a, b, c, d: 25 - a * b * c * d, (1, 5)),
    72: Case(727.67937, [1] * 4, lambda a, b, c, d: 1 + a + b + c + d, None,
             lambda a, b, c, d: [4 / a + 2.25 / b + 1 / c + 0.25 / d - 0.0401,
                                 0.16 / a + 0.36 / b + 0.64 / c + 0.64 / d - 0.010085],
             (0.001, [4e5, 3e5, 2e5, 1e5])),
    74: Case(5126.4981, [0] * 4, lambda a, b, c, d: 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3,
             lambda a, b, c, d: [1000 * (sin(-c - 0.25) + sin(-d - 0.25)) + 894.8 - a,
                                 1000 * (sin(c - 0.25) + sin(c - d - 0.25)) + 894.8 - b,
                                 1000 * (sin(d - 0.25) + sin(d - c - 0.25)) + 1294.8],
             lambda a, b, c, d: [c - d - 0.55, d - c - 0.55],
             ([0, 0, -0.55, -0.55], [1200, 1200, 0.55, 0.55])),
    77: Case(0.24150513, [2] * 5,
             lambda a, b, c, d, e: (a - 1)**2 + (a - b)**2 + (c - 1)**2 + (d - 1)**4 + (e - 1)**6,
             lambda a, b, c, d, e: [a**2 * d + sin(d - e) - 2 * R2, b + c**4 * d**2 - 8 - R2]),
    78: Case(-2.91970041, [-2, 1.5, 2, -1, -1], lambda a, b, c, d, e: a * b * c * d * e,
             lambda a, b, c, d, e: [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e,
                                    a**3 + b**3 + 1]),
    80: Case(0.0539498478, [-2, 2, 2, -1, -1], lambda a, b, c, d, e: exp(a * b * c * d * e),
             lambda a, b, c, d, e: [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e,
                                    a**3 + b**3 + 1],
             None, ([-2.3, -2.3, -3.2, -3.2, -3.2], [2.3, 2.3, 3.2, 3.2, 3.2])),
    93: Case(135.075961, [5.54, 4.4, 12.02, 11.82, 0.702, 0.852],
             lambda a, b, c, d, e, f: (0.0204 + 0.0607 * e**2) * a * d * (a + b + c)
             + (0.0187 + 0.0437 * f**2) * b * c * (a + 1.57 * b + d), None,
             lambda a, b, c, d, e, f: [2.07 - 0.001 * a * b * c * d * e * f,
                                       0.00062 * a * d * e**2 * (a + b + c)
                                       + 0.00058 * b * c * f**2 * (a + 1.57 * b + d) - 1],
             (0, inf)),
    100: Case(680.6300573, [1, 2, 0, 4, 0, 1, 1],
              lambda a, b, c, d, e, f, g: (a - 10)**2 + 5 * (b - 12)**2 + c**4 + 3 * (d - 11)**2
              + 10 * e**6 + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g, None,
              lambda a, b, c, d, e, f, g: [2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
                                           7 * a + 3 * b + 10 * c**2 + d - e - 282,
                                           23 * a + b**2 + 6 * f**2 - 8 * g - 196,
                                           4 * a**2 + b**2 - 3 * a * b + 2 * c**2
                                           + 5 * f - 11 * g]),
    106: Case(7049.248021, [5000, 5000, 5000, 200, 350, 150, 225, 425],
              lambda a, b, c, *_: a + b + c, None,
              lambda a, b, c, d, e, f, g, h: [
                  0.0025 * (d + f) - 1, 0.0025 * (e + g - d) - 1, 0.01 * (h - e) - 1,
                  833.33252 * d + 100 * a - a * f - 83333.333,
                  1250 * e + b * d - b * g - 1250 * d, 1250000 + c * e - c * h - 2500 * e],
              ([100, 1000, 1000, 10, 10, 10, 10, 10], [1e4] * 3 + [1000] * 5)),
}
# fmt: on
