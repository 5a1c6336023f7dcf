"""The built-in models against numbers from a separate SciPy implementation of the papers' equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import epitwin as et
from epitwin._twins.solve import reproduction_parts

PAPERS = [
    "vaccinate_and_test",
    "visitors",
    "jab_or_test",
    "test_and_treat",
    "waning_jilin",
    "waning_shanghai",
]


def digits(text):
    """A reference, which is good to its last digit or to 1e-5 of itself."""
    mantissa, _, exponent = text.partition("e")
    unit = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
    return pytest.approx(float(text), abs=unit, rel=1e-5)


def least(holds, high):
    return brentq(lambda value: 1 if holds(value) else -1, 0, high, xtol=1e-7)


def han(population=4_000_000, **settings):
    return et.solve(et.load("vaccinate_and_test", population=population, **{"days": 60} | settings))


def test_vaccinate_and_test_reproduction():
    assert et.reproduction_number("vaccinate_and_test") == pytest.approx(2.96)
    assert et.threshold("vaccinate_and_test", "testing_share") == pytest.approx(0.392)


@pytest.mark.parametrize(
    ("population", "share", "doses"),
    [
        (1e5, 0, "0.09295"),
        (2e7, 0, "0.09295"),
        (4e6, 0.1, "0.06286"),
        (4e6, 0.2, "0.03416"),
        (4e6, 0.3, "0.00938"),
    ],
)
def test_least_doses(population, share, doses):
    def blocked(value):
        return han(population, testing_share=share, doses_per_day=value * population).E[1:].max() <= 1

    assert least(blocked, 0.5) == digits(doses)


def test_least_testing():
    def course(share):
        return han(days=200, doses_per_day=10_000, testing_share=share)

    assert han(testing_share=0.4).E[1:].max() <= 1
    assert least(lambda share: course(share).I.max() < 1, 1) == digits("0.3265")
    assert least(lambda share: course(share).E[1:].max() <= 1, 1) == digits("0.3445")


def test_vaccinate_and_test_peaks():
    frame = han(days=200, doses_per_day=10_000, testing_share=0.1)[["E", "Ev", "I"]]
    assert frame.max().tolist() == [digits("169983"), digits("3396.9"), digits("126140")]
    assert frame.idxmax().tolist() == [99, 108, 102]
    peaks = [han(days=200, doses_per_day=doses).Ev.max() for doses in (10_000, 15_000, 20_000)]
    assert peaks == [digits("12633.5"), digits("13907.5"), digits("11440.0")]


def test_the_ode_form_is_the_papers():
    people, doses, found = 4e6, 10_000, 0.1

    def change(time, y):
        s, e, ev, i, _ = y
        dosed = doses / (s + e)
        caught = 0.6 * s * (0.4 * (e + ev) + i) / people * (1 - dosed)
        return [
            -s * dosed - caught,
            caught - (0.25 + found - 0.25 * found) * e * (1 - dosed) - e * dosed,
            e * dosed - 0.25 * ev,
            0.25 * (1 - found) * e * (1 - dosed) + 0.25 * ev - 0.3 * i,
            s * dosed + found * e * (1 - dosed) + 0.3 * i,
        ]

    expected = solve_ivp(change, (0, 110), [people - 1, 1, 0, 0, 0], rtol=1e-11, atol=1e-12).y[:, -1]
    scenario = et.load("vaccinate_and_test", days=110, doses_per_day=doses, testing_share=found)
    frame = et.solve(scenario, form="ode")
    assert frame.iloc[-1, :5].tolist() == pytest.approx(expected, rel=1e-6)
    assert "ODE form" in frame.attrs["notes"][0]


def visitors(b, c, ratio, vaccinated=0.0, **more):
    q = 0.025
    return et.load(
        "visitors",
        beta=b * q,
        recovery_rate=c * q,
        visitor_ratio=ratio,
        vaccinated_visitors=vaccinated,
        **more,
    )


@pytest.mark.parametrize(
    ("b", "c", "ratio", "vaccinated", "expected"),
    [
        *[
            (10, 6, 0, 0, "0.916667"),
            (10, 6, 0.5, 0, "1.0873"),
            (10, 6, 0.5, 1, "0.8730"),
            (10, 6, 0.1, 0, "0.9632"),
        ],
        *[
            (1.9, 1, 0, 0, "1.045"),
            (1.9, 1, 0.5, 0, "1.0133"),
            (1.9, 1, 0.5, 1, "0.8708"),
            (1.9, 1, 0.05, 1, "1.0201"),
        ],
    ],
)
def test_visitors_reproduction(b, c, ratio, vaccinated, expected):
    assert et.reproduction_number(visitors(b, c, ratio, vaccinated)) == digits(expected)


@pytest.mark.parametrize(
    ("b", "c", "expected"),
    [(10, 6, ["0.018519", "0.234568", "0.407407"]), (1.9, 1, ["0.409357", "0.233918", "0.093567"])],
)
def test_least_vaccinated_visitors(b, c, expected):
    found = [et.threshold(visitors(b, c, ratio), "vaccinated_visitors") for ratio in (0.2, 0.3, 0.5)]
    assert found == [digits(text) for text in expected]


def test_the_endemic_share_with_no_visitors():
    assert et.solve(visitors(1.9, 1, 0, days=30_000)).I.iloc[-1] / 10_000 == pytest.approx(1 - 1 / 1.045)


@pytest.mark.filterwarnings("ignore:.*its test finds nobody")
@pytest.mark.parametrize(
    ("efficiency", "period", "expected"),
    [
        (0, 7, "2.365440 858.43 47 1529.74 337.77"),
        (0.05, 7, "2.331528 836.64 47 1564.40 336.60"),
        (0.05, 1, "2.171957 728.85 50 1745.21 330.21"),
        (0.95, 14, "2.061580 656.35 53 1890.63 324.73"),
        (0.95, 7, "1.885829 516.11 61 2167.68 313.49"),
        (0.95, 3, "1.701840 363.99 81 2541.98 296.72"),
        (0.95, 1, "1.567778 258.26 142 2896.19 279.30"),
    ],
)
def test_jab_or_test(efficiency, period, expected):
    scenario = et.load("jab_or_test", efficiency=efficiency, period=period)
    frame, (number, peak, day, never, severe) = et.solve(scenario, extra=True), expected.split()
    assert et.reproduction_number(scenario) == digits(number)
    assert (frame.I.max(), frame.I.idxmax()) == (digits(peak), int(day))
    assert (frame.S[400], frame.severe[400]) == (digits(never), digits(severe))


def test_more_coverage_can_raise_r():
    found = [
        et.reproduction_number(et.load("jab_or_test", efficiency=0.95, period=1, coverage=c))
        for c in (0.2, 1)
    ]
    assert found == [digits("0.7005"), digits("1.8568")]


def test_jab_or_test_takes_any_cohort_shares():
    own = {"every": 3, "groups": "unvaccinated", "sensitivity": {"I": 0.95}, "positives_to": "R"}
    frame = et.solve(
        {"model": "jab_or_test", "without": ["testing"], "testing": [own | {"cohort_shares": [0.5, 0.5, 0]}]}
    )
    assert np.diff(frame.tests[:4]) == pytest.approx([704, 704, 0])


def test_the_four_parts_of_r():
    scenario = et.load("test_and_treat", turnover=1e-4)
    assert reproduction_parts(scenario).stack().to_dict() == {
        ("S", "I"): digits("0.0016794"),
        ("S", "A"): digits("0.0024800"),
        ("V", "I"): digits("0.139948"),
        ("V", "A"): digits("0.206670"),
    }
    assert et.reproduction_number(scenario) == digits("0.350778")
    assert et.threshold(scenario, "vaccination_rate") == digits("0.00048444")


def shuvo(**settings):
    frame = et.solve(et.load("test_and_treat", **settings)) / 100_000
    return (frame.I + frame.A).max(), (frame.I + frame.A).idxmax(), frame.D[300]


def test_test_and_treat():
    assert shuvo() == (digits("0.202108"), 15, digits("0.0046394"))
    assert shuvo(vaccination_rate=0, diagnosed_share=1, treatment_rate=0) == (
        digits("0.351391"),
        14,
        digits("0.0059195"),
    )
    peaks = {
        "vaccination_rate": {0: "0.291587", 0.5: "0.138493", 0.9: "0.133637"},
        "diagnosed_share": {0.1: "0.245976", 0.9: "0.160318"},
        "treatment_rate": {0.1: "0.191849", 0.5: "0.102934", 0.9: "0.079418"},
    }
    for name, values in peaks.items():
        assert [shuvo(**{name: value})[0] for value in values] == [digits(text) for text in values.values()]


@pytest.mark.parametrize(
    ("name", "expected", "day_30"),
    [
        ("waning_jilin", "4.714596 2864 0.0049780 1.020759e-6", "134 20921542 1519560 74846"),
        ("waning_shanghai", "3.314228 205 0.0139688 4.352125e-7", "7419570 18315424 251458 40180"),
    ],
)
def test_waning(name, expected, day_30):
    found = [
        et.reproduction_number(name),
        et.reproduction_number(name, at="start"),
        0.7 * et.threshold(name, "vaccination_rate"),
        et.threshold(name, "beta_asymptomatic"),
    ]
    assert found == [digits(text) for text in expected.split()]
    assert et.solve(name).iloc[30, :4].tolist() == [digits(text) for text in day_30.split()]


def test_the_waning_rate_has_a_threshold_in_shanghai_only():
    assert et.threshold("waning_shanghai", "waning_rate") == digits("2.92405e-4")
    with pytest.raises(et.NoThreshold, match=r"R is 1\.817 at 0 and"):
        et.threshold("waning_jilin", "waning_rate")


@pytest.mark.parametrize("name", PAPERS)
def test_a_small_population_or_a_network_still_has_a_first_case(name):
    network = {"generate": "workplace", "people": 60}
    for scenario in (
        et.load(name, population=20, days=3),
        et.load({"model": name, "network": network, "days": 3}),
    ):
        frame = et.solve(scenario, closure="well_mixed")
        assert frame.loc[0, list(scenario.states.infected_compartments)].sum() >= 1 - 1e-9
