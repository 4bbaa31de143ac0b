"""Models of the literature with their infected and the R0 that is found by hand, and other spellings of a model."""

import re
from math import exp, sqrt

import sympy as sp

import kermack as km
from kermack.expressions import to_text

VALUES = {"b": 0.6, "c": 0.3, "g": 0.2, "k": 0.4, "m": 0.05, "p": 0.25, "q": 0.7, "r": 0.9, "K": 2.0}
b, c, g, k, m, p, q, r, K = VALUES.values()
BORN = "-> S: m; S -> : m*S"
SEIR = "S -> E: b*S*I; E -> I: k*E; I -> R: g*I; S(0) = 1"
BIRDS = "-> X: m; X -> Y: c*X*Y; X -> : m*X; Y -> : k*Y"

MODELS = {
    "tracing of three kinds": (
        "S -> E: b*S*(I + A); E -> I: p*k*E; E -> A: (1 - p)*k*E; E, I, A -> Q: c*(I + Q) each; "
        "I, A, Q -> R: g each; S(0) = 1",
        "E I A",
        b / g,
    ),
    # Second-order terms
    "tracing": (f"{SEIR}; E -> Q: c*E*(I + Q); I -> Q: c*I*(I + Q); Q -> R: g*Q", "E I", b / g),
    "tracing by the isolated": (f"{SEIR}; I -> Q: c*I; E -> Q: r*E*Q; I -> Q: r*I*Q; Q -> R: g*Q", "E I", b / (g + c)),
    "tracing with waning": (f"{SEIR}; I -> Q: c*I; E -> Q: r*E*Q; Q -> R: g*Q; R -> S: m*R", "E I", b / (g + c)),
    "tracing of the harmless": (
        f"{SEIR}; E -> H: c*E; H -> Q: r*H*Q; I -> Q: c*I; H -> R: g*H; Q -> R: g*Q; R -> S: m*R",
        "E I",
        b * k / (k + c) / (g + c),
    ),
    "tracing of the healthy": (
        f"{SEIR}; I -> Q: c*I; S -> W: r*S*Q; W -> S: k*W; E -> Q: r*E*Q; Q -> R: g*Q",
        "E I",
        b / (g + c),
    ),
    "leaky isolation": (
        "S -> I: b*S*(I + p*Q); I -> Q: c*I + r*I*Q; I -> R: g*I; Q -> R: k*Q; S(0) = 1",
        "I Q",
        b * (1 + p * c / k) / (g + c),
    ),
    "stiflers": (
        f"{BORN}; S -> Y: p*b*S*Y; S -> Z: (1 - p)*b*S*Y; Y -> Z: g*Y*(Y + Z); Y, Z -> : m each",
        "Y",
        p * b / m,
    ),
    "stiflers who forget": ("S -> Y: b*S*Y; Y -> Z: c*Y*Z + g*Y; Z -> S: m*Z; S(0) = 1", "Y", b / g),
    "stiflers who persuade": ("S -> Y: b*S*Y; S -> Z: c*S*Y; Y -> Z: g*Y + k*Y*Z; S(0) = 1", "Y", b / g),
    "stiflers alone": ("Y' = b*Y*(1 - Y - Z) - c*Y*(Y + Z) - g*Y; Z' = c*Y*(Y + Z) - m*Z; Y(0) = 0.1", "Y", b / g),
    "quitting by example": ("S -> I: b*S*I; I -> S: c*S*I + g*I; S(0) = 0.3; I(0) = 0.7", "I", b / (c + g)),
    "killer cells": (
        f"{BORN}; S -> I: b*S*V; I -> : g*I + p*I*Z; -> V: k*I; V -> : c*V; -> Z: q*I*Z; Z -> : m*Z",
        "I V",
        b * k / g / c,
    ),
    "memory cells": (
        f"{BORN}; S -> I: b*S*I; I -> : g*I + p*I*Z; -> W: c*S*I*W; W -> Z: q*I*W; W, Z -> : m each",
        "I",
        b / g,
    ),
    "immunity that is supplied": (
        f"{BORN}; S -> I: b*S*I; I -> : g*I + p*I*Z; -> Z: c + q*I*Z; Z -> : k*Z",
        "I",
        b / (g + p * c / k),
    ),
    "a modifier": ("S -> I: b*S*I*(1 + c*R); I -> R: g*I; R -> S: m*R; S(0) = 1", "I", b / g),
    "squared incidence": (f"{BORN}; S -> I: b*S*I^2; I -> : g*I", "I", 0),
    "synergy": (f"{BORN}; S -> I: b*S*I*W; I -> : g*I; -> W: c*I; W -> : k*W", "I W", 0),
    "double exposure": (f"{BORN}; S -> I: b*S*I*(1 + c*I); I -> : g*I", "I", b / g),
    # Several hosts
    "spillover": (f"{BIRDS}; {BORN}; S -> B: r*S*Y; S -> H: b*S*H; B -> H: p*B; B, H -> : g each", "Y B H", b / g),
    "spillover with tracing": (
        f"{BIRDS}; {BORN}; S -> B: r*S*Y; S -> H: b*S*H; B -> H: p*B; H -> Q: c*H; B -> Q: B*Q; B, H, Q -> : g each",
        "Y B H",
        b / (g + c),
    ),
    "spillover by water": (f"{BIRDS}; {BORN}; -> W: r*Y; W -> : q*W; S -> H: b*S*(H + W); H -> : g*H", "Y W H", b / g),
    "spillover through pigs": (
        f"{BIRDS}; {BORN}; U -> P: r*U*Y; P -> U: k*P; U(0) = 1; S -> H: b*S*(H + P); H -> : g*H",
        "Y P H",
        b / g,
    ),
    "spillover from a share": (f"-> Y: r*Y*(1 - Y); Y -> : g*Y; {BORN}; S -> H: b*S*(H + Y); H -> : g*H", "Y H", r / g),
    "spillover to a share": (f"{BIRDS}; -> H: (1 - H)*(r*Y + b*H); H -> : g*H", "Y H", b / g),
    "spillover and a strain, as shares": (
        f"{BIRDS}; -> H: (1 - H - J)*(r*Y + c*H); -> J: b*J*(1 - H - J); H, J -> : g each",
        "Y H J",
        b / g,
    ),
    "spillover to a share, with a vaccine": (
        f"{BIRDS}; -> H: (1 - H - V)*(r*Y + b*H); H -> : g*H; -> V: m; V -> : k*V",
        "Y H",
        b / g * (1 - m / k),
    ),
    "a dead end": (f"{BIRDS}; {BORN}; S -> H: b*S*Y; H -> : g*H", "Y", c / k),
    "a vector": (
        f"{BORN}; -> X: c; S -> I: b*S*Y; X -> Y: q*X*I; I -> : g*I; X, Y -> : k each",
        "I Y",
        sqrt(b * q * c / k / k / g),
    ),
    "vectors as a share": (
        "S -> I: b*S*Y; I -> S: g*I; -> Y: c*I*(1 - Y); Y -> : k*Y; S(0) = 1",
        "I Y",
        sqrt(b * c / g / k),
    ),
    "vectors that are not infected": (
        f"{BORN}; S -> I: b*S*I*M; I -> : g*I; -> M: r*M*(1 - M/K); M(0) = 1",
        "I",
        b * K / g,
    ),
    "larvae": (
        f"{BORN}; -> L: r*(X + Y)*(1 - L); L -> X: k*L; S -> I: b*S*Y; X -> Y: q*X*I; I -> : g*I; "
        "X, Y -> : c each; X(0) = 1",
        "I Y",
        sqrt(b * q * (k / c - k / r) / c / g),
    ),
    "a prey": (
        "-> S: r*S*(1 - (S + I)/K); S -> I: b*S*I; I -> : g*I + c*I*P; -> P: p*c*I*P; P -> : m*P; S(0) = 1; P(0) = 3",
        "I",
        b * K / g,
    ),
    "a grazer": (
        "-> A: 1 - A; A -> : q*A*(S + I); -> S: p*q*A*(S + I); S -> I: b*S*I; S -> : m*S; "
        "I -> : g*I; A(0) = 1; S(0) = 1",
        "I",
        b * (p * q / m - 1) / q / g,
    ),
    # Strains
    "two strains": (f"{BORN}; S -> A: b*S*A; S -> B: c*S*B; A -> : k*A; B -> : m*B", "A B", c / m),
    "superinfection": (
        f"{BORN}; S -> A: b*S*A; S -> B: c*S*B; A -> B: q*A*B; A, B -> : g each; A(0) = 5",
        "A B",
        b / g,
    ),
    "superinfection with lags": (
        f"{BORN}; S -> : S*(b*A + c*B); -> A: b*S(t - 1)*A(t - 1); -> B: c*S(t - 1)*B(t - 1); A -> B: q*A*B; "
        "A, B -> : g each",
        "A B",
        b / g,
    ),
    "virus with a lag": (
        f"{BORN}; S -> : b*S*V; -> I: q*b*S(t - 2)*V(t - 2); I -> : g*I; -> V: r*I; V -> : c*V",
        "I V",
        q * b * r / g / c,
    ),
    "mutation": (f"{BORN}; S -> A: c*S*A; S -> B: b*S*B; A -> M: p*A; M -> B: k*M; A, B -> : g each", "A M B", b / g),
    "co-infection": (
        f"{BORN}; S -> A: b*S*(A + C); S -> B: c*S*(B + C); A -> C: c*A*(B + C); "
        "B -> C: b*B*(A + C); A, B, C -> : g each",
        "A B C",
        b / g,
    ),
    "co-infection that clears": (
        "S -> A: b*S*(A + C); S -> B: c*S*(B + C); A -> C: c*A*(B + C); B -> C: b*B*(A + C); C -> A: k*C; C -> B: k*C; "
        "A, B -> S: g each; S(0) = 0.1; A(0) = 0.6; C(0) = 0.3",
        "A B C",
        b / g,
    ),
    "second infections": (
        f"{BORN}; S -> I: b*S*(I + J); I -> R: g*I; R -> J: c*R*(I + J); J -> R: k*J; R -> : m*R; R(0) = 1",
        "I J",
        b / g,
    ),
    "a strain with a lag": (
        f"{BORN}; S -> A: c*S*A; S -> : b*S*B; -> B: q*b*S(t - 1)*B(t - 1); A, B -> : g each",
        "A B",
        q * b / g,
    ),
    # Ways back
    "relapse": (
        f"{BORN}; S -> I: b*S*I; I -> R: g*I; R -> I: c*R; I, R -> : m each",
        "I R",
        b / (g + m - g * c / (c + m)),
    ),
    "relapse and reinfection": (
        f"{BORN}; S -> I: b*S*I; I -> R: g*I; R -> I: c*R + q*R*I; I, R -> : m each; R(0) = 3",
        "I R",
        b / (g + m - g * c / (c + m)),
    ),
    "slow latency": (
        f"{BORN}; S -> E: b*S*I; E -> L: c*E; E -> I: k*E; L -> I: m*L; L -> E: q*L*I; I -> S: g*I; L(0) = 3",
        "E L I",
        b / g,
    ),
    "slow latency in a closed town": (
        "S -> E: b*S*I; E -> L: c*E; L -> I: m*L + q*L*I; I -> S: g*I; S(0) = 0.3; L(0) = 0.7",
        "E L I",
        b / g,
    ),
    "boosting": ("S -> I: b*S*I; I -> R: g*I; R -> W: c*R; W -> S: c*W; W -> R: q*W*I; S(0) = 1", "I", b / g),
    "a vaccine": (
        f"{BORN}; S -> V: c*S; S -> I: b*S*I; V -> I: p*b*V*I; I -> V: g*I; V -> : m*V",
        "I",
        b / g * (m + p * c) / (m + c),
    ),
    "awareness": (
        "S -> I: b*S*I; S -> A: c*S*M; A -> S: k*A; A -> I: p*b*A*I; I -> S: g*I; -> M: q*I; M -> : r*M; S(0) = 1",
        "I",
        b / g,
    ),
    "funerals": (
        "S -> I: S*(b*I + c*D); I -> D: p*g*I; I -> R: (1 - p)*g*I; D -> B: k*D; S(0) = 1",
        "I D",
        b / g + p * c / k,
    ),
    # Births
    "infected young": (
        "-> S: m*(S + R + (1 - p)*I); -> I: p*m*I; S -> I: b*S*I; I -> R: g*I; S, I, R -> : m each; S(0) = 1",
        "I",
        (b + p * m) / (g + m),
    ),
    "infected young of logistic births": (
        "-> S: r*(S + (1 - p)*I)*(1 - (S + I)/K); -> I: p*r*I*(1 - (S + I)/K); S -> I: b*S*I; "
        "S -> : c*S; I -> : k*I; S(0) = 1",
        "I",
        (b * K * (1 - c / r) + p * c) / k,
    ),
    "infected young and standard incidence": (
        "-> S: r*(S + (1 - p)*I)*(1 - (S + I)/K); -> I: p*r*I*(1 - (S + I)/K); S -> I: b*S*I/(S + I); "
        "S -> : c*S; I -> : k*I; S(0) = 1",
        "I",
        (b + p * c) / k,
    ),
    "only infected young, and crowded": (
        "-> S: r*S*(1 - (S + I)/K); -> I: q*I*(1 - (S + I)/K); S -> I: b*S*I; S -> : c*S; I -> : k*I; S(0) = 1",
        "I",
        (b * K * (1 - c / r) + q * c / r) / k,
    ),
    "crowding that kills": (
        "-> S: r*(S + (1 - p)*I); -> I: p*r*I; S -> I: b*S*I; S, I -> : r*(S + I)/K each; I -> : g*I; S(0) = 1",
        "I",
        (b * K + p * r) / (r + g),
    ),
    "two sexes": (
        "-> F: r*F*M/(F + M); -> M: r*F*M/(F + M); F -> I: b*F*I; F -> : c*F^2; M -> : c*M^2; "
        "I -> : g*I; F(0) = 1; M(0) = 1; I(0) = 9",
        "I",
        b * r / 2 / c / g,
    ),
    "juveniles": (
        "-> J: r*(S + I); J -> S: k*J; S -> I: b*S*I; S -> : c*S^2; I -> : g*I; S(0) = 1",
        "I",
        b * r / c / g,
    ),
    "crowds that emigrate": (
        "S -> U: c*S*(S + I); U -> S: c*U*(U + J); S -> I: b*S*I; U -> J: k*U*J; I -> S: g*I; "
        "J -> U: g*J; S(0) = 1; U(0) = 1",
        "I J",
        b / g,
    ),
    # What is shed
    "water": (
        f"{BORN}; S -> I: S*(b*I + c*W/(K + W)); I -> : g*I; -> W: q*I; W -> : k*W",
        "I W",
        (b + c * q / K / k) / g,
    ),
    "bacteria that grow": (
        f"{BORN}; S -> I: b*S*W; I -> : g*I; -> W: q*I; -> W: p*W*(1 - W/K); W -> : k*W",
        "I W",
        b * q / g / (k - p),
    ),
    "virus that is absorbed": (
        f"{BORN}; S -> I: b*S*V; V -> : b*S*V; I -> : g*I; -> V: r*I; V -> : c*V",
        "I V",
        b * r / g / (c + b),
    ),
    "absorbed virus and cure": (
        f"{BORN}; S -> I: b*S*V; V -> : b*S*V; I -> S: k*I; I -> : g*I; -> V: r*I; V -> : c*V; V(0) = 9",
        "I V",
        b * r / (g + k) / (c + b),
    ),
    "a counter": ("-> C: b*S*I; S -> I: b*S*I; I -> : g*I; S(0) = 1", "I", b / g),
    "a constant supply of cells": ("-> I: b*V; I -> : g*I; -> V: r*I; V -> : c*V", "I V", b * r / g / c),
    # The susceptible eliminated, or not matched
    "SEIR without S": ("-> E: b*I*(1 - E - I - R); E -> I: k*E; I -> R: g*I; R -> : m*R", "E I", b / g),
    "a leaky vaccine without S": (
        "-> I: b*I*(1 - I - V); V -> I: p*b*V*I; -> V: c*(1 - I - V); V -> : m*V; I -> : g*I",
        "I",
        b / g * (m + p * c) / (m + c),
    ),
    "a leaky vaccine and latency without S": (
        "-> E: b*I*(1 - E - I - V); V -> E: p*b*V*I; -> V: c; V -> : k*V; E -> I: q*E; I -> : g*I",
        "E I",
        b / g * (1 - (1 - p) * c / k),
    ),
    "an efficacy without S": (
        "-> I: b*I*(K - I - V)/K; V -> I: (1 - q)*b*V*I/K; -> V: c*(K - I - V); V -> : m*V; I -> : g*I",
        "I",
        b / g * (1 - q * c / (m + c)),
    ),
    "two strains and a leaky vaccine without S": (
        "-> I: c*I*(1 - I - J - V); V -> I: p*c*V*I; -> J: r*J*(1 - I - J - V); -> V: m*(1 - I - J - V); V -> : m*V; "
        "I, J -> : g each",
        "I J",
        r / g / 2,
    ),
    "fear without S": (
        "-> I: b*I*(1 - I - R)*(1 - p*R); I -> R: g*I; R -> I: c*R; R -> : m*R",
        "I R",
        b / g * (c + m) / m,
    ),
    "a perfect vaccine without S": ("-> I: b*I*(1 - I - V); -> V: c; V -> : k*V; I -> : g*I", "I", b / g * (1 - c / k)),
    "the total in place of S": (
        "-> N: r*N*(1 - N/K); N -> : c*I; -> I: b*I*(N - I)/N; I -> : g*I; N(0) = 1",
        "I",
        b / g,
    ),
    "the total and density": (
        "-> N: r*N*(1 - N/K); N -> : c*I; -> I: b*I*(N - I); I -> : g*I; N(0) = 1",
        "I",
        b * K / g,
    ),
    "tracing without S": (
        "-> E: b*I*(1 - E - I - Q); E -> I: k*E; I -> : g*I; E -> Q: c*E*(I + Q); I -> Q: p*I; "
        "Q -> : g*Q; I(0) = 0.001",
        "E I",
        b / (g + p),
    ),
    "reinfection without S": (
        "-> E: b*I*(1 - E - I); E -> I: k*E + c*E*I; I -> : g*I; E(0) = 0.3; I(0) = 0.01",
        "E I",
        b / g,
    ),
    "tracing and a survival factor": (
        "S -> : b*S*I; -> E: q*b*S*I; E -> I: k*E; I -> R: g*I; E, I -> Q: c*(I + Q) each; Q -> R: g*Q; S(0) = 1",
        "E I",
        q * b / g,
    ),
    "each term a reaction": (
        "-> S: m + r*S; S -> : r*S^2 + m*S + b*S*V; -> E: b*S*V; E -> : k*E; -> I: k*E; I -> : g*I; -> V: q*I; "
        "V -> : c*V + b*S*V; S(0) = 1",
        "E I V",
        b * q / g / (b + c),
    ),
    "tracing with lumped rates": (
        "S' = -b*S*I; E' = b*S*I - k*E - r*E*Q; I' = c*E - g*I - r*I*Q; Q' = p*I + r*(E + I)*Q - m*Q; S(0) = 1",
        "E I",
        b * c / k / g,
    ),
    "a survival factor": (f"{BORN}; S -> : b*S*I; -> I: q*b*S*I; I -> S: g*I", "I", q * b / g),
    # Other forms of rate
    "media": (f"{BORN}; S -> I: (b - c*I/(K + I))*S*I; I -> : g*I", "I", b / g),
    "protection": (f"{BORN}; S -> I: b*S*I*(1 - P); I -> : g*I; -> P: m; P -> : k*P", "I", b / g * (1 - m / k)),
    "R0 as a parameter": ("S -> I: g*K*S*I; I -> S: g*I; S(0) = 1", "I", K),
    "bare numbers": ("S -> I: S*I; I -> S: I; S(0) = 3", "I", 3),
    "a window": ("S -> I: b*S*I*(1 - during(5, 9)); I -> R: g*I; S(0) = 1", "I", b / g),
    "reactions": (f"{BORN}; V + S -> I: b*S*V; I -> I + V: r*I; I -> : g*I; V -> : c*V", "I V", b * r / g / (c + b)),
    "a burst": (f"{BORN}; V + S -> I: b*S*V; I -> 5*V: g*I; V -> : c*V", "I V", b * 5 / (c + b)),
    "two groups, linear": (
        "-> E: b*I + c*J; -> F: c*I + b*J; E -> I: k*E; F -> J: k*F; I, J -> : g each",
        "E F I J",
        (b + c) / g,
    ),
    "a chance of escape": ("S -> I: S*(1 - exp(-b*I)); I -> R: g*I; S(0) = 1", "I", b / g),
    "Reed and Frost": ("S -> I: S*(1 - exp(-b)^I); I -> R: g*I; S(0) = 1", "I", b / g),
    "a negative binomial": ("S -> I: k*S*log(1 + b*I/k); I -> R: g*I; S(0) = 1", "I", b / g),
    "a turned fraction": ("S -> I: b*S*(1 - K/(K + I)); I -> R: g*I; S(0) = 1", "I", b / K / g),
    "a cap": ("S -> I: min(b*S*I, K); I -> R: g*I; S(0) = 1", "I", b / g),
    "a floor": ("S -> I: b*I*max(0, S); I -> R: g*I; S(0) = 1", "I", b / g),
    "a guard": ("S -> I: if(S + I > 0, b*S*I/(S + I), 0); I -> S: g*I; S(0) = 1", "I", b / g),
    "caution": ("S -> I: b*S*I*exp(-c*D); I -> D: g*I; D -> S: m*D; S(0) = 1", "I", b / g),
    "saturating contacts": (
        f"N = S + V + I + R; {BORN}; S -> V: c*S; V -> : m*V; S -> I: b*N/(1 + N)*S*I/N; "
        "I -> R: g*I; R -> V: k*R; S(0) = 1",
        "I",
        b / 2 * m / (m + c) / g,
    ),
    "no S in the rate": (
        "S -> I: b*I; I -> R: g*I; -> S: m*(S + I + R); S, I, R -> : m each; S(0) = 1",
        "I",
        b / (g + m),
    ),
    "travel as a net flow": (
        "S -> I: b*S*I; I -> J: c*(I - J); I, J -> : g each; S(0) = 1",
        "I J",
        b / (g + c - c * c / (c + g)),
    ),
    "a lag": (
        f"{BORN}; S -> : b*S*I; -> I: exp(-m)*b*S(t - 1)*I(t - 1); I -> R: g*I; R -> S: k*R",
        "I",
        exp(-m) * b / g,
    ),
    "two lags": (
        "S' = m - m*S - b*S*I + q*g*I(t - 2); E' = b*S*I - q*b*S(t - 1)*I(t - 1) - m*E; "
        "I' = q*b*S(t - 1)*I(t - 1) - g*I; "
        "R' = g*I - q*g*I(t - 2) - m*R; S(0) = 1",
        "I",
        q * b / g,
    ),
}


def parsed(lines):
    return km.parse("\n".join([*lines, *(f"{name} = {value}" for name, value in VALUES.items())]))


def as_equations(model, multiplied_out=False):
    """The lines of `model` as differential equations."""
    lines = [f"{name}(0) = {value}" for name, value in model.start.items()]
    for name, side in model.equations.items():
        text = to_text(model.inline(side))
        if multiplied_out and not re.search(r"\w\(", text.replace("exp(", "")):
            symbols = {each: sp.Symbol(each) for each in (*model.compartments, *VALUES)}
            text = str(sp.expand(sp.sympify(text.replace("^", "**"), symbols))).replace("**", "^")
        lines.append(f"{name}' = {text}")
    return lines
