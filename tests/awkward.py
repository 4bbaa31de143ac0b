"""Models that are hard to show."""

LARGE = """
title: Two doses, hospital care and two kinds of case
time: day
unit: people
until: 300
S -> E : force*S as infections
V1 -> Ev : (1 - e1)*force*V1 as breakthroughs
V2 -> Ev : (1 - e2)*force*V2 as breakthroughs
W -> E : (1 - e3)*force*W as infections
S -> V1 : nu each
V1 -> V2 : nu2 each
V2 -> W : omega each
S -> Q : shelter each
Q -> S : release each
E -> P : p*sigma each
E -> A : (1 - p)*sigma each
Ev -> Av : sigma each
P -> M : (1 - s)*kappa each
P -> I : s*kappa each
M -> T : test each
I -> H : admit each as admitted
H -> C : critical each
C -> D : delta each as deaths
C -> G : gamma_c each
A, M, T, H, G -> R : gamma each
Av -> Rv : gamma each
R -> L : chronic each
R, Rv -> W : omega each
force = beta*(P + I + M + q*A + q*Av)/N
beta = 0.6
e1 = 0.5
e2 = 0.85
e3 = 0.3
nu = 0.004
nu2 = 1/28
omega = 1/200
shelter = 0.01
release = 0.05
p = 0.6
s = 0.05
sigma = 1/3
kappa = 1/2
test = 0.1
admit = 0.25
critical = 0.03
delta = 0.04
gamma_c = 0.1
gamma = 1/6
chronic = 0.0002
q = 0.5
N = 5e6
S(0) = N - 50
E(0) = 50
"""

STRUCTURED = """
title: Ages, places and stages
time: day
unit: people
until: 250
groups age: child, teen, adult, old
groups place: north, south
S[age, place] -> E[age, place] : beta*S[age, place]*sum(C[age, b]*I[b, place]/N[b] for b in age) as infections
E[age, place] -> I[age, place] : sigma each
I[age, place] -> R[age, place] : gamma each
stages E: 2
at 30: S[age, place] -> R[age, place] : 0.1*S[age, place]
C[child, age] = 8, 2, 4, 1
C[teen, age] = 2, 9, 4, 1
C[adult, age] = 1, 1, 7, 1
C[old, age] = 1, 1, 4, 3
N[age] = 1e5, 1e5, 4e5, 1e5
beta = 0.04
sigma = 1/3
gamma = 1/5
S[age, place](0) = N[age] - 5
I[age, place](0) = 5
"""

# Every place where a user's words reach a page holds something that HTML, LaTeX or matplotlib would obey.
MARKUP = r"""
title: <script>document.title='x'</script> $5 & 10% \input{x} #_^~ 流感 Čech
credit: "Q" <b>&amp;</b> \end{document}
unit: <i>$</i> {people}
# \end{verbatim} </pre><img src=x onerror=alert(1)> `</code>` $a^$ ≤ β₁ → ☃
groups g: a&b, <u>, 50%, x_y
Šš[g] -> 感染[g] : birth_rate*Šš[g]*感染[g] as new_cases
感染[g] -> R_x_[g] : γ each
birth_rate = 0.002  # <em>$x$</em> \bad & 100%
γ = 0.2
Šš[g](0) = 1000  # $ \ <s>
感染[g](0) = 1
"""
