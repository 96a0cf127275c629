"""Formulas as papers, manuals and other programs print them mean what the typed ones do."""

import numpy as np
import pytest

import polyconvex as pc

PARAMS = {
    "mu": 3, "lambda": 5, "kappa": 7, "k": 0.5, "k1": 2, "k2": 0.25, "Jm": 50, "N": 2, "a0": [0.6, 0.8, 0],
    "C10": 1, "C01": 2, "C20": 3, "C11": 4, "C02": 5, "D1": 6,
    "mu1": 1, "mu2": -2, "alpha1": 1.5, "alpha2": -2,
}  # fmt: skip
POINTS = np.eye(3) + 0.2 * np.random.default_rng(0).standard_normal((6, 3, 3))
NEO_HOOKE = "mu/2*(I1 - 3) - mu*log(J) + lambda/2*log(J)^2"
FIBRE = "k1/(2*k2)*(exp(k2*max(J^(-2/3)*|F*a0|^2 - 1, 0)^2) - 1)"
OGDEN = " + ".join(f"mu{p}/alpha{p}*(s1^alpha{p} + s2^alpha{p} + s3^alpha{p} - 3)" for p in "12")
BIOT = "(s1 - 1)^2 + (s2 - 1)^2 + (s3 - 1)^2"
LATEX = [
    (r"W = \frac{\mu}{2}\left(I_1 - 3\right) - \mu \ln J + \frac{\lambda}{2}(\ln J)^2", NEO_HOOKE),
    (r"$\tfrac12\mu(\mathrm{tr}\,{\bf C} - 3) - \mu\ln{J} + {\lambda \over 2} \ln^2 J.$", NEO_HOOKE),
    (
        r"\frac{\lambda \log{\left(J \right)}^{2}}{2}"
        r" + \frac{\mu \left(\operatorname{tr}\left(F^{T} F\right) - 3\right)}{2}"
        r" - \mu \log{\left(\left|J\right| \right)}",
        NEO_HOOKE,
    ),
    (
        r"\begin{align} \Psi(\mathbf{F}) &= \frac{\mu}{2}\bigl(\mathbf{F}:\mathbf{F}-3\bigr) \nonumber \\"
        r" &\quad - \mu\ln(\det\mathbf{F}) + \frac{\lambda}{2}\left[\ln J\right]^2, \label{W} \end{align}",
        NEO_HOOKE,
    ),
    (
        r"{\displaystyle W({\boldsymbol {E}})={\frac {\lambda }{2}}[{\text{tr}}({\boldsymbol {E}})]^{2}"
        r"+\mu {\text{tr}}{\mathord {\left({\boldsymbol {E}}^{2}\right)}}}",
        "lambda/2*tr(E)^2 + mu*|E|^2",
    ),
    (
        r"U = \sum_{i+j=1}^{N} C_{ij}(\bar I_1-3)^i(\overline{I}_2-3)^j + \frac{1}{D_1}(J-1)^2",
        "C10*(I1bar-3) + C01*(I2bar-3) + C20*(I1bar-3)^2"
        " + C11*(I1bar-3)*(I2bar-3) + C02*(I2bar-3)^2 + (J-1)^2/D1",
    ),
    (
        r"W\left(\lambda _{1},\lambda _{2},\lambda _{3}\right)=\sum _{p=1}^{N}{\frac {\mu _{p}}{\alpha _{p}}}"
        r"\left(\lambda _{1}^{\alpha _{p}}+\lambda _{2}^{\alpha _{p}}+\lambda _{3}^{\alpha _{p}}-3\right)",
        OGDEN,
    ),
    (r"\sum_{p=1}^2 \frac{\mu_p}{\alpha_p}\Big(\sum_{i=1}^3 \lambda_i^{\alpha_p} - 3\Big)", OGDEN),
    (r"{{(J^2)}} \mu_1 \times \frac{k}{2}", "J^2*mu1*k/2"),
    ("I_4 = J^2 % a comment\n W = \\mu\n (I_4 - 1)", "mu*(J^2 - 1)"),
    (r"\sum_{i=1}^3 \bar\lambda_i^2", "I1bar"),
    (r"W = \sum_{i=1}^3 x_i^2, \quad x_i = \lambda_i - 1", BIOT),
    (r"\lambda_1^2\lambda_2^2+\lambda^2_2\lambda_3^2+\lambda_3^2\lambda_1^2", "I2"),
    (
        r"\psi = \frac{k_1}{2k_2}\left\{\exp\left[k_2\langle \bar{I}_4-1\rangle^2\right]-1\right\}, \quad"
        r" \bar{I}_4 = \mathbf{a}_0\cdot\bar{\mathbf{C}}\mathbf{a}_0.",
        FIBRE,
    ),
    (
        r"\frac{k_1}{2k_2}(\mathrm{e}^{k_2 (I_4-1)_+^2}-1) \quad\text{where } I_4 = J^{-2/3}C:a_0\otimes a_0",
        FIBRE,
    ),
    (
        r"W=-{\cfrac {\mu J_{m}}{2}}\ln \left(1-{\cfrac {I_{1}-3}{J_{m}}}\right)",
        "-mu*Jm/2*log(1 - (I1 - 3)/Jm)",
    ),
    (
        r"\frac{\mu}{k} e^{k\,\|\operatorname{dev}_3\log U\|^2} + \kappa[\operatorname{tr}(\log U)]^2",
        "mu/k*exp(k*(log(s1)^2 + log(s2)^2 + log(s3)^2 - log(J)^2/3)) + kappa*log(J)^2",
    ),
    (
        r"\Psi(F) = \mu \|F - R\|^2_F + \lambda \operatorname{tr}^2(R^\top F - \mathbb{1})",
        f"mu*({BIOT}) + lambda*(s1 + s2 + s3 - 3)^2",
    ),
    (r"\operatorname{dist}^2(F, \mathrm{SO}(3))", BIOT),
    (r"f(\xi) = |\xi|^2(|\xi|^2 - 2\det\xi)", "I1*(I1 - 2*J)"),
    (r"\lVert F^{-\mathsf{T}}\rVert^2 + \text{tr}(F^TF) + \sqrt[3]{J} + kJ", "I2/J^2 + I1 + J^(1/3) + k*J"),
    (r"\min\{|F-I|, 2 \cdot 10^{-1}\} + J\cos^2 60^\circ", "min(|F - I|, 0.2) + J/4"),
    (
        r"\left| F - \begin{pmatrix}1&2&0\\0&1&0\\0&0&1\\\end{pmatrix}\right|",
        "|F - [[1,2,0],[0,1,0],[0,0,1]]|",
    ),
    (r"\begin{cases} J^2, & \text{if } J > 1, \\ J & \text{if } J \le 1. \end{cases}", "max(J^2, J)"),
]
OTHERS = [
    ("mu/2*(Tr[Transpose[F].F] - 3) - mu Log[Det[F]] + \\[Lambda]/2*Log[J]^2", NEO_HOOKE),
    ('W[F_] := Norm[F, "Frobenius"]^2 + Norm[F.a0] + Tr[MatrixPower[C, 2]]', "I1 + |F*a0| + |C|^2"),
    (
        "Tr[Inverse[C] - IdentityMatrix[3]] + 1.5*^-3 E^J + {1, 0, 0}.F.{0, 1, 0}",
        "I2/J^2 - 3 + 0.0015*exp(J) + F12",
    ),
    (
        "Piecewise[{{1, J < 0.9}, {2, 1 < J < 1.2}}, 3] + If[J > 1, J, 1]",
        "where(J<0.9, 1, where(|J-1.1| < 0.1, 2, 3)) + max(J, 1)",
    ),
    (
        "Piecewise((J**2, (J > 1) & (J < 9)), (J, True)) + Rational(1, 2)*Trace(Inverse(C))",
        "max(J^2, J) + I2/J^2/2",
    ),
    ("np.trace(F.T @ F) - np.log(np.linalg.det(F))", "I1 - log(J)"),
    ("Ψ = k₁/(2k₂)·(exp(k₂⟨Ī₄ − 1⟩²) − 1), Ī₄ = a₀·C̄ a₀", FIBRE),
    ("W = ∑_{i=1}^{3} (λᵢ − 1)²", BIOT),
    ("psi = mu*I_1", "mu*I1"),
    ("I4 = |F*a0|^2\nk*(I4 - 1)^2\n + I1  # the matrix", "k*(|F*a0|^2 - 1)^2 + I1"),
    ("x = J - 1; y = -x; W = k/x^2 - y^2 - x*y", "k/(J - 1)^2"),
    ("g(x) = (x - 1)^2; W = g(s1) + g(s2) + g(s3)", BIOT),
    ("W = W_iso(C) + U(J), where W_iso(C) = mu*tr(C) and U(J) = (J - 1)^2", "mu*I1 + (J - 1)^2"),
    ("C = F^T F, J = det F, E = (C - I)/2\nW = I1bar + E12", "I1bar + E12"),
]


@pytest.mark.parametrize(("printed", "typed"), LATEX + OTHERS, ids=lambda text: text[:30])
def test_printed_and_typed_agree(printed, typed):
    assert pc.Energy(printed, params=PARAMS)(POINTS) == pytest.approx(pc.Energy(typed, params=PARAMS)(POINTS))


def test_the_text_is_what_was_understood():
    W = pc.Energy(
        r"I_4 = |F a|^2; \psi = \frac{k}{2}(I_4 - 1)^2", params={"a": [1, 0, 0], "k": 2}, domain="I4 ≥ 1"
    )
    assert (W.text, W.domain) == ("k/2*(|F*a|^2 - 1)^2", ("|F*a|^2 >= 1",))


def test_an_infinite_case_becomes_the_domain():
    W = pc.Energy(r"\begin{cases} |F|^2 & \text{if } \det F = 1, \\ +\infty & \text{otherwise.}\end{cases}")
    assert (W.text, W.domain) == ("|F|^2", ("det(F) == 1",))
    assert pc.Energy("where(J < 1, oo, I1)").domain == ("J >= 1",)


def test_a_model_file_has_named_parts(tmp_path):
    lines = ["energy = '''", "I4 = |F*a|^2", r"\psi = \frac{k}{2}(I_4 - 1)^2", "'''", 'domain = ["I4 <= 4"]']
    lines += ["[params]", "k = 2", 'angle = "60°"', 'a = "[cos(angle), sin(angle), 0]"']
    (tmp_path / "fibre.toml").write_text("\n".join(lines), encoding="utf-8")
    W = pc.read_model(tmp_path / "fibre.toml", params={"k": 4})
    assert W([np.diag([3, 1, 1]), np.diag([5, 1, 1])]).tolist() == [pytest.approx(8), np.inf]
