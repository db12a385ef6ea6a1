"""Further models from the literature, with pools, counters, relapse and limits. The layout is that of `paper_models`."""

# fmt: off
# ruff: noqa: E501
CASES = {}


def case(name, infected, formula, text):
    CASES[name] = (text, tuple(infected.split()), formula)


case("vivax hypnozoites with vectors", "I L Iv", "sqrt(m*a**2*b*c*(f + w)/(g*r*w))", """
compartment S = 0.7, I = 0.1, L = 0.2, Sv = 0.99, Iv = 0.01
param m = 0.5, a = 0.2, b = 0.5, c = 0.23, g = 0.1, r = 0.017, f = 0.014, w = 0.0045
S -> I : m*a*b*Iv*S
L -> I : m*a*b*Iv*L + f*L
I -> L : r*I
L -> S : w*L
Sv -> Iv : a*c*I*Sv
Iv -> Sv : g*Iv
""")
case("vivax with radical cure", "Il I0 Sl", """(lambda k, q: b*((1 - p)*(q/(k*q - r*f))*(1 + w/(r + a)) + p/(r + a)))(r + a + w, f + w)""", """
compartment S0 = 0.9, Il = 0.02, I0 = 0.01, Sl = 0.07
param b = 0.02, r = 0.017, f = 0.014, w = 0.0045, a = 0.01, p = 0.3
let h = b*(Il + I0)
S0 -> Il : (1 - p)*h*S0
S0 -> I0 : p*h*S0
Sl -> Il : h*Sl + f*Sl
I0 -> Il : h*I0
Il -> I0 : w*Il
Il -> Sl : r*Il
Il -> S0 : a*Il
I0 -> S0 : (r + a)*I0
Sl -> S0 : w*Sl
""")
case("superinfection slows recovery", "I Iv", "sqrt(m*a**2*b*c/(r*g))", """
compartment S = 0.9, I = 0.1, Sv = 0.99, Iv = 0.01
param m = 2, a = 0.3, b = 0.5, c = 0.5, g = 0.1, r = 0.005
let h = m*a*b*Iv
S -> I : h*S
I -> S : I*h/(exp(h/r) - 1)
Sv -> Iv : a*c*I*Sv
Iv -> Sv : g*Iv
""")
case("immunity boosted by exposure", "I", "b/(r + q)", """
compartment S = 0.8, I = 0.1, R = 0.1
param b = 3, r = 0.8, q = 0.2, tau = 5
let h = b*I
S -> I : h*S
I -> S : r*I
I -> R : q*I
R -> S : h*exp(-h*tau)/(1 - exp(-h*tau))*R
""")
case("perceived risk from severe cases", "E I", "b*(1 - al)/g", """
compartment S = 1e6, E = 10, I = 5, R, D = 30, C = 200
param b = 0.6, al = 0.4, k = 1117, s = 0.33, g = 0.2, d = 0.2, lam = 0.09
let P = S + E + I + R
S -> E : b*(1 - al)*(1 - D/P)**k*S*I/P
E -> I : s*E
I -> R : g*I
-> D : d*g*I
D -> : lam*D
-> C : s*E
""")
case("awareness of deaths, with a delay", "E I", "b/g", """
compartment S = 9000, E = 10, I = 5, R, H = 3, D = 20, M = 2
param b = 0.5, s = 0.5, g = 0.17, f = 0.01, gh = 0.05, dc = 5, Dc = 50, k = 2, w = 0.1
S -> E : b*S*I/(S + E + I + R + H + D)/(1 + (M/dc)**k + (D/Dc)**k)
E -> I : s*E
I -> R : (1 - f)*g*I
I -> H : f*g*I
H -> D : gh*H
-> M : w*gh*H
M -> : w*M
""")
case("information and vaccination at birth", "I", "b*(1 - p0)/(g + mu)", """
compartment S = 0.1, I = 1e-4, R = 0.8999, M1 = 1e-3, M2 = 2e-3
param b = 1.4, g = 0.14, mu = 4e-5, p0 = 0.75, c = 50, a = 0.01
-> S : mu*(1 - p0 - c*M2/(1 + 300*M2))
-> R : mu*(p0 + c*M2/(1 + 300*M2))
S -> I : b*S*I
I -> R : g*I
X -> : mu*X for X in (S, I, R)
-> M1 : a*I
M1 -> : a*M1
-> M2 : a*M1
M2 -> : a*M2
""")
case("media with a baseline", "I", "b*A/d*(w + d)/(w + d + k*m0/e)/(g + d)", """
compartment S = 900, Sa = 50, I = 10, M = 3
param A = 10, d = 0.01, b = 0.001, g = 0.2, k = 0.002, w = 0.05, m0 = 0.5, c = 0.01, e = 0.06
-> S : A
S -> I : b*S*I
S -> Sa : k*S*M
Sa -> S : w*Sa
I -> S : g*I
X -> : d*X for X in (S, Sa, I)
-> M : m0 + c*I
M -> : e*M
""")
case("tuberculosis with self-cure and clearance", "Lf Ls I R",
     "b*(e + k*v/(v + c + mu))/(e + k + mu)/(g + d + mu - g*r/(r + mu))", """
compartment S = 6000, Lf = 100, Ls = 3000, I = 30, R = 870
param b = 10, e = 0.4, k = 3.6, v = 0.002, c = 0.02, g = 0.2, d = 0.2, r = 0.01, mu = 0.014, x = 0.21
let force = b*I/N
-> S : mu*N + d*I
S -> Lf : force*S
Lf -> I : e*Lf
Lf -> Ls : k*Lf
Ls -> I : v*Ls
Ls -> S : c*Ls
Ls -> Lf : x*force*Ls
I -> R : g*I
R -> I : r*R
R -> Lf : x*force*R
I -> : d*I
X -> : mu*X for X in (S, Lf, Ls, I, R)
""")
case("hospital beds limit recovery", "I", "b/(d + v + m1)", """
compartment S = 190, I = 5, R = 5
param A = 20, d = 0.1, v = 1, b = 11.5, m0 = 10, m1 = 10.45, beds = 0.02
-> S : A
S -> I : b*S*I/N
I -> R : (m0 + (m1 - m0)*beds/(I + beds))*I
I -> : v*I
X -> : d*X for X in (S, I, R)
""")
case("typhoid carriers and water", "I C B", "L/mu*(bi + bc*q/(gc + mu) + bb*(xi + xc*q/(gc + mu))/(K*db))/(g + q + mu)", """
compartment S = 900, I = 5, C = 20, R = 75, B = 100
param L = 10, mu = 0.01, bi = 1e-4, bc = 2e-5, bb = 0.02, K = 5e4, g = 0.1, q = 0.01, gc = 0.002, xi = 10, xc = 1, db = 0.03, w = 0.001
-> S : L
S -> I : (bi*I + bc*C + bb*B/(K + B))*S
I -> R : g*I
I -> C : q*I
C -> R : gc*C
R -> S : w*R
-> B : xi*I + xc*C
B -> : db*B
X -> : mu*X for X in (S, I, C, R)
""")
case("cholera with phage", "I B", "a*n*e/(K*m*(r + mu))", """
compartment S = 9990, I = 10, R, B = 1e3, P = 50
param n = 1e4, mu = 1e-4, a = 0.1, K = 1e5, r = 0.2, e = 100, m = 0.3, ga = 1e-6, burst = 100, w = 0.5, al = 1
-> S : mu*n
S -> I : a*B/(K + B)*S
I -> R : r*I
X -> : mu*X for X in (S, I, R)
-> B : e*I
B -> : m*B + ga*B*P
-> P : burst*ga*B*P + al*I
P -> : w*P
""")
case("interferon and refractory cells", "I V", "b*1e7*p/(c*d)", """
compartment T = 1e7, I, R, V = 1, F = 2
param b = 1e-6, p = 5, c = 10, d = 2, phi = 0.05, rho = 2.6, k = 0.4, q = 1e-5, df = 2
T -> I : b*T*V
T -> R : phi*F*T
R -> T : rho*R
I -> : d*I + k*I*F
-> V : p*I/(1 + F)
V -> : c*V
-> F : q*I
F -> : df*F
""")
case("hepatitis C with proliferation", "I V", "(1 - e)*p*b*Tm*(1 - d/r)/(c*(dl - d*ri/r))", """
compartment T = 5e6, I = 1e5, V = 1e6
param r = 2, ri = 1, Tm = 1e7, d = 0.01, b = 1e-7, dl = 0.2, p = 5, c = 6, e = 0.5
-> T : r*T*(1 - (T + I)/Tm)
T -> : d*T
T -> I : b*T*V
-> I : ri*I*(1 - (T + I)/Tm)
I -> : dl*I
-> V : (1 - e)*p*I
V -> : c*V
""")
case("wasting disease from carcasses", "E I C W", "a/m*(bi + bw*(x + tau*(d + m)/k)/u)*s/((s + m)*(d + m))", """
compartment S = 100, E, I = 1, C = 2, W = 5
param a = 10, m = 0.1, bi = 0.002, bw = 0.001, s = 0.8, d = 0.6, x = 0.1, tau = 2, k = 4, u = 0.2
-> S : a
S -> E : S*(bi*I + bw*W)
E -> I : s*E
I -> C : (d + m)*I
X -> : m*X for X in (S, E)
C -> : k*C
-> W : x*I + tau*C
W -> : u*W
""")
case("pertussis with boosting", "I", "b*(1 - v + v*(2*k/(2*k + mu))**2)/(g + mu)", """
compartment S = 0.1, I = 0.001, R = 0.7, W = 0.199
param b = 260, g = 17, mu = 0.02, k = 0.1, nu = 5, v = 0.8
-> S : mu*(1 - v)
-> R : mu*v
S -> I : b*S*I
I -> R : g*I
R -> W : 2*k*R
W -> S : 2*k*W
W -> R : nu*b*I*W
X -> : mu*X for X in (S, I, R, W)
""")
case("influenza with cross-immunity", "I", "b/(al + mu)", """
compartment S = 0.2, I = 0.001, R = 0.459, C = 0.34
param b = 400, al = 120, mu = 0.02, d = 0.6, g = 0.35, s = 0.08
-> S : mu
S -> I : b*S*I
C -> I : s*b*C*I
C -> R : (1 - s)*b*C*I
I -> R : al*I
R -> C : d*R
C -> S : g*C
X -> : mu*X for X in (S, I, R, C)
""")
case("difficile in a ward", "C D", "(bc + bd*f/e)/(f + k)*al/(al + k)", """
compartment R = 20, S = 5, C = 2, D = 1
param al = 0.5, k = 0.15, bc = 0.2, bd = 0.3, f = 0.06, e = 0.08
-> R : k*(R + S + C)
R -> S : al*R
S -> C : S*(bc*C + bd*D)/N
C -> D : f*C
D -> R : e*D
X -> : k*X for X in (R, S, C)
""")
case("pairwise SIR", "SI", "tau*(n - 1)/n*5000/1000/(tau + g)", """
param n = 5, tau = 0.3, g = 1
compartment S = 1000, SS = 4999, SI = 1
-> S : -tau*SI
-> SS : -2*tau*(n - 1)/n*SS*SI/S
-> SI : tau*(n - 1)/n*SS*SI/S - tau*(n - 1)/n*SI**2/S - (tau + g)*SI
""")
case("plague with free fleas", "I F", "K*b*(1 - exp(-a*100))/(df + 1 - exp(-a*100))", """
compartment S = 99, I = 1, R, F = 3
param b = 4.7, a = 0.004, m = 20, df = 10, K = 6.6, p = 0.02
let T = S + I + R
S -> I : b*F*S/T*(1 - exp(-a*T))
I -> R : p*m*I
I -> : (1 - p)*m*I
-> F : K*m*I
F -> : df*F + F*(1 - exp(-a*T))
""")
case("HIV with prophylaxis and lapses from treatment", "I C A",
     "b*(th + mu)/(th + ps + mu)*(1 + ec*ph/(om + mu) + ea*ro/(al + mu + d))/(ro + ph + mu - om*ph/(om + mu) - al*ro/(al + mu + d))", """
compartment S = 1e4, E, I = 200, C = 10, A = 5
param L = 150, mu = 0.014, b = 0.58, ec = 0.04, ea = 1.35, ph = 1, ro = 0.1, al = 0.33, om = 0.09, d = 1, ps = 0.01, th = 0.001
-> S : L
S -> I : b*(I + ec*C + ea*A)*S/N
S -> E : ps*S
E -> S : th*E
I -> C : ph*I
I -> A : ro*I
A -> I : al*A
C -> I : om*C
A -> : d*A
X -> : mu*X for X in (S, E, I, C, A)
""")
case("smokers who quit and relapse", "S Q", "b*(mu + al)/(mu*(mu + al + g) + g*s*al)", """
compartment P = 0.7, S = 0.2, Q = 0.05, Z = 0.05
param b = 0.3, mu = 0.04, g = 0.3, al = 0.25, s = 0.4
-> P : mu
P -> S : b*P*S
S -> Q : g*(1 - s)*S
S -> Z : g*s*S
Q -> S : al*Q
X -> : mu*X for X in (P, S, Q, Z)
""")
