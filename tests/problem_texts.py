"""One small problem typed in every format, and ways to compare what it becomes."""

import json

from hpcsdp.pmp import DampedRational, PolynomialMatrix, Problem

OBJECTIVE = ["0", "-1.5", "2e-5"]
SCALAR = [[[["1", "0", "0", "0", "1"], ["0", "0", "1", "0", "0.125"], ["-0.1"]]]]
MIXED = [["0"], ["0.3", "-1"], ["0", "7e-3"]]
SQUARE = [[[["1", "0", "1"], ["0"], ["0"]], MIXED], [MIXED, [["2", "0", "2"], ["1"], ["0"]]]]
PREFACTOR = {"constant": "3", "base": "0.25", "poles": ["-1", "0"]}

DOCUMENT = {
    "objective": OBJECTIVE,
    "normalization": ["1", "-4", "0.5"],
    "PositiveMatrixWithPrefactorArray": [
        {"prefactor": PREFACTOR | {"poles": []}, "polynomials": SCALAR},
        {"prefactor": PREFACTOR, "polynomials": SQUARE},
    ],
}
JSON = json.dumps(DOCUMENT, indent=1)

MATHEMATICA = """(* saved by hand (* really *) [ { *)
SDP[{0, -1.5`200., 2.*^-5}, {1, -4, 0.5``30},
 {PositiveMatrixWithPrefactor[DampedRational[3, {}, 0.25, x],
   {{{1 + x^4, 0.12\\
    5`50.3*x^4 + x^2, -0.1}}}],
  PositiveMatrixWithPrefactor[DampedRational[3, {-1, 0}, 2.5`20*^-1, x], (* ] *)
   {{{1 + x^2, 0, 0}, {0, 0.3` - x, 7*^-3*x}},
    {{0, -x + 0.3, 0.007 x}, {2 + 2*x^2, 1, 0}}}]}]
"""

POINTS, SCALINGS, BASIS = (
    ["0.5", "1", "2", "4", "8"],
    ["1", "0.5", "0.25", "0.2", "0.1"],
    [["1"], ["-1", "1"], ["2", "-4", "1"]],
)


def _tags(tag, items):
    return "".join(f"<{tag}>{item}</{tag}>\n" for item in items)


def _xml_block(matrix, points):
    def polynomials(lists):
        return _tags("polynomial", (_tags("coeff", numbers) for numbers in lists))

    return (
        f"<rows>{len(matrix)}</rows><cols>{len(matrix)}</cols>\n"
        f"<elements>{_tags('polynomialVector', (polynomials(e) for row in matrix for e in row))}</elements>\n"
        f"<samplePoints>{_tags('elt', POINTS[:points])}</samplePoints>\n"
        f"<sampleScalings>{_tags('elt', SCALINGS[:points])}</sampleScalings>\n"
        f"<bilinearBasis>{polynomials(BASIS)}</bilinearBasis>\n"
    )


XML = (
    f'<?xml version="1.0" encoding="UTF-8"?>\n<sdp><objective>{_tags("elt", OBJECTIVE)}</objective>\n'
    "<polynomialVectorMatrices>\n"
    f"{_tags('polynomialVectorMatrix', [_xml_block(SCALAR, 5), _xml_block(SQUARE, 3)])}"
    "</polynomialVectorMatrices></sdp>\n"
)
TEXTS = {"json": JSON, "m": MATHEMATICA, "xml": XML}


def stated(kind="json"):
    """The problem that the text of this kind holds."""
    if kind == "xml":
        blocks = [
            PolynomialMatrix(
                m, sample_points=POINTS[:n], sample_scalings=SCALINGS[:n], bilinear_bases=[BASIS] * 2
            )
            for m, n in ((SCALAR, 5), (SQUARE, 3))
        ]
        return Problem(OBJECTIVE, blocks)
    blocks = [
        PolynomialMatrix(SCALAR, DampedRational(3, [], "0.25")),
        PolynomialMatrix(SQUARE, DampedRational(**PREFACTOR)),
    ]
    return Problem(OBJECTIVE, blocks, DOCUMENT["normalization"])


def assert_close(first, second, bits, what=""):
    """SDPB's test: each pair is equal or has |a − b| < 2^-bits·(|a| + |b|)."""
    assert first.shape == second.shape, what
    margin = (abs(first) + abs(second)).ldexp(-bits) - abs(first - second)
    assert (margin.signs() >= 0).all(), what


def assert_same_sdp(first, second, bits=None, parts=("even", "odd", "c", "B")):
    bits = bits or first.precision - 8
    assert list(first.shapes) == list(second.shapes)
    assert abs(first.constant - second.constant) <= abs(second.constant) * 2.0**-bits
    assert_close(first.b, second.b, bits, "b")
    for a, b in zip(first.blocks, second.blocks, strict=True):
        for name in parts:
            assert_close(getattr(a, name), getattr(b, name), bits, f"{name} of block {a.index}")
