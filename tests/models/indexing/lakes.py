"""One small lake, written with dimensions and written out."""

import bloomrisk as br

INDEXED = br.Model.from_text("""
name = "column"
[dimensions]
layer = 2
group = ["diatoms", "greens"]
[states]
N = { initial = [1, 2], min = 0, over = "layer", unit = "mg/L" }
B = { initial = 0.1, min = 0, over = ["group", "layer"] }
[parameters]
mu = { value = [1.2, 0.9], min = 0, over = "group", plausible = [0.5, 2] }
m = { value = 0.3, min = 0, over = "layer" }
q = { value = 0.3, min = 0, plausible = [0.01, 1] }
[definitions]
G = "mu*N/(1 + N)*B/layer"
algae = "sum(B, group)"
[equations]
N = "q - 0.1*N - sum(G, group) + 0.2*(previous(N, N) - 2*N + next(N, N))"
B = "G - m*B - 0.1*B^2"
""")

WRITTEN_OUT = br.Model.from_text("""
[states]
N1 = { initial = 1, min = 0 }
N2 = { initial = 2, min = 0 }
D1 = { initial = 0.1, min = 0 }
D2 = { initial = 0.1, min = 0 }
C1 = { initial = 0.1, min = 0 }
C2 = { initial = 0.1, min = 0 }
[parameters]
mu_D = { value = 1.2, min = 0 }
mu_C = { value = 0.9, min = 0 }
m1 = 0.3
m2 = 0.3
q = { value = 0.3, min = 0 }
[definitions]
f1 = "N1/(1 + N1)"
f2 = "N2/(1 + N2)/2"
[equations]
N1 = "q - 0.1*N1 - f1*(mu_D*D1 + mu_C*C1) + 0.2*(N2 - N1)"
N2 = "q - 0.1*N2 - f2*(mu_D*D2 + mu_C*C2) + 0.2*(N1 - N2)"
D1 = "mu_D*f1*D1 - m1*D1 - 0.1*D1^2"
D2 = "mu_D*f2*D2 - m2*D2 - 0.1*D2^2"
C1 = "mu_C*f1*C1 - m1*C1 - 0.1*C1^2"
C2 = "mu_C*f2*C2 - m2*C2 - 0.1*C2^2"
""")


def column(body, dimensions='layer = 3; group = ["a", "b"]'):
    """A model whose first state is P over layer. A semicolon ends a line."""
    text = f'[dimensions]; {dimensions}; [states]; P = {{ initial = 1, over = "layer" }}; {body}'
    return br.Model.from_text(text.replace(";", "\n"))
