from hypothesis import strategies as st

SMOOTH = ["exp", "sin", "cos", "tanh", "atan"]
ROUGH = ["log", "log10", "sqrt", "abs", "floor", "tan", "asin", "acos", "-", "not "]


def expressions(functions=(*SMOOTH, *ROUGH), signs=("+", "-", "*", "/", "<", ">=", "==", "!=", "and", "or")):
    """Texts over x and y."""

    def larger(inner):
        forms = [f"({name}({{}}))" for name in functions] + [f"({{}} {sign} {{}})" for sign in signs]
        forms += ["({}^2)", "({}^3)"]
        if "abs" in functions:
            forms += ["min({}, {})", "max({}, {})", "mod({}, {})", "where({}, {}, {})", "(abs({})^{})"]
        return st.builds(str.format, st.sampled_from(forms), inner, inner, inner)

    return st.recursive(st.sampled_from(["x", "y", "x", "y", "2", "0.5"]), larger, max_leaves=12)
