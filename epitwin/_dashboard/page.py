"""The page: a choice of scenario, Mesa's SolaraViz with our two pictures, and a slider for each parameter."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter
from reacton import ipyvuetify as v
from reacton.ipyvue import use_event

from epispec.errors import InputError
from epitwin._dashboard.menu import Choice, Menu
from epitwin._dashboard.pictures import draw_curves, draw_people
from epitwin._dashboard.sliders import Slider, sliders_for
from epitwin._dashboard.watching import Moment, Setup, Watched, set_up

_STYLE = Path(__file__).with_name("page.css").read_text(encoding="utf-8")


@dataclass(eq=False)
class Tab:
    """What outlives a model. With the same run, a slider changes nothing but its parameter."""

    seed: int
    run: int = 0
    pause: solara.Reactive[int] = field(default_factory=lambda: solara.Reactive(50))
    days_a_frame: solara.Reactive[int] = field(default_factory=lambda: solara.Reactive(1))


class Shown(Watched):
    """A model that draws in the thread that plays it.

    If days came faster than pictures, Solara would start each page afresh and never show one.
    """

    def __init__(self, setup: Setup, tab: Tab, new_run: bool = False) -> None:
        tab.run += new_run
        super().__init__(setup, tab.seed, tab.run)
        self._tab = tab
        self._drawn = self._draw()

    def step(self) -> None:
        """Run one day, and draw it if the page is about to show it."""
        super().step()
        if self.day - self._drawn[0].day >= self._tab.days_a_frame.value:
            self.pictures()

    def pictures(self) -> Mapping[str, bytes]:
        """The latest day's, by name."""
        if self._drawn[0] is not self.moment:
            self._drawn = self._draw()
        return self._drawn[1]

    def _draw(self) -> tuple[Moment, Mapping[str, bytes]]:
        moment = self.moment
        return moment, {"people": draw_people(self.setup, moment), "curves": draw_curves(self.setup, moment)}


@dataclass(frozen=True, eq=False)
class View:
    """What one browser tab shows. A change that is refused leaves all but `problem` as it was."""

    name: str
    choice: Choice
    sliders: list[Slider]
    settings: Mapping[str, float | str]
    model: solara.Reactive[Shown]
    problem: str = ""
    serial: int = 0


def _opened(menu: Menu, name: str, tab: Tab) -> View:
    choice = menu.choose(name)
    model = Shown(set_up(choice.scenario, {}), tab)
    return View(name, choice, sliders_for(choice.scenario), {}, solara.Reactive(model))


def _adjusted(view: View, settings: Mapping[str, float | str], tab: Tab) -> View:
    model = Shown(set_up(view.choice.scenario, settings), tab)
    return replace(view, settings=settings, model=solara.Reactive(model), problem="")


@solara.component
def Dashboard(menu: Menu) -> None:
    """The whole page."""
    tab = solara.use_memo(lambda: Tab(menu.seed), [])
    state = solara.use_reactive(solara.use_memo(lambda: _opened(menu, menu.names[0], tab), []))
    view = state.value

    def change(to: Callable[[View], View]) -> None:
        before = state.value
        try:
            after = to(before)
        except (InputError, MemoryError) as error:
            state.value = replace(before, problem=f"Not changed. {str(error) or 'Memory ran out.'}")
        else:
            before.model.value.running = False  # ends the thread that plays it
            state.value = replace(after, serial=before.serial + 1)

    def adjust(name: str, value: float | str) -> None:
        change(lambda now: _adjusted(now, {**now.settings, name: value}, tab))

    def put_away() -> None:
        state.value.model.value.running = False

    solara.use_effect(lambda: put_away, [])
    setup = view.model.value.setup
    solara.Title("Epitwin")
    solara.Style(_STYLE)
    with solara.Sidebar():
        with solara.Card():
            solara.Select(
                "Scenario",
                values=menu.names,
                value=view.name,
                on_value=lambda name: change(lambda _: _opened(menu, name, tab)),
            )
        # Mesa's controls remember the last run, and stay disabled if it ended. The sidebar knows its parts
        # by position and ignores keys, so moving them along is the way to get new ones.
        for _ in range(view.serial % 5):
            solara.Div()
    with solara.Column(gap="6px", classes=["epitwin"]):
        _Status(view.model.value)
        for remark in view.choice.remarks:
            solara.Info(remark, dense=True)
        for doubt in setup.doubts:
            solara.Warning(doubt, dense=True)
        new_run = {"type": "Checkbox", "value": True, "label": "Reset draws a new run"}
        SolaraViz(
            view.model,
            components=[(_People, 0), (_Curves, 0)],
            model_params={"setup": setup, "tab": tab, "new_run": new_run},
            name=setup.scenario.title or view.name,
            play_interval=tab.pause,
            render_interval=tab.days_a_frame,
        ).key("mesa")
        if view.problem:
            solara.Error(view.problem, text=False, outlined=False, classes=["problem"]).key("problem")
        _Parameters(view, adjust, lambda: change(lambda now: _adjusted(now, {}, tab))).key(view.name)


@solara.component
def _Status(model: Shown) -> None:
    update_counter.get()
    moment, setup = model.moment, model.setup
    infections = f"infections so far: {moment.counts['infections']:,}"
    if setup.twin is not None:
        infections += f" (twin: {setup.twin['infections'].iloc[moment.day]:,.0f})"
    parts = [f"Day {moment.day} of {setup.scenario.days}", infections, f"tests: {moment.counts['tests']:,}"]
    if setup.reproduction is not None:
        parts.append(f"R = {setup.reproduction:.3g}")
    with solara.Div():
        solara.Text(" · ".join([*parts, f"run {model.run} of seed {model.seed}"]), classes=["status"])
        if model.failure:
            solara.Error(model.failure, dense=True)


@solara.component
def _People(model: Shown) -> None:
    update_counter.get()
    solara.Image(model.pictures()["people"], classes=["picture", "people"])


@solara.component
def _Curves(model: Shown) -> None:
    update_counter.get()
    solara.Image(model.pictures()["curves"], classes=["picture", "curves"])


@solara.component
def _Parameters(view: View, adjust: Callable[[str, float | str], None], restore: Callable[[], None]) -> None:
    values = view.model.value.setup.scenario.parameters
    with solara.Div(classes=["parameters"]):
        for slider in view.sliders:
            _Parameter(slider, values[slider.name], view, adjust)
    if not view.sliders:
        solara.Text("This scenario uses no [parameters]. Each one that it uses gets a slider.")
    elif view.settings:
        solara.Button("Restore the scenario's values", on_click=restore, text=True, color="primary")


@solara.component
def _Parameter(slider: Slider, value: float, view: View, adjust: Callable[[str, float | str], None]) -> None:
    """A slider, and a field for an exact value. Both act once let go, and show the value that is in force."""
    # The handle counts whole notches, since it would round a small number to 0.
    notches = round(slider.high / slider.step)
    resting = round(min(max(value, 0), slider.high) / slider.step)
    notch, set_notch = solara.use_state(resting)
    text, set_text = solara.use_state(f"{value:.7g}")

    def number_at(notch: int) -> float:
        return value if notch == resting else float(f"{notch * slider.step:.7g}")

    def show(notch: int) -> None:
        set_notch(notch)
        set_text(f"{number_at(notch):.7g}")

    solara.use_effect(lambda: show(resting), [view])
    with solara.Div(
        classes=["parameter", f"parameter-{slider.name}"],
        style={"--name-width": f"{0.8 * len(slider.name)}ch"},
    ):
        entry = v.TextField(
            label=slider.name, v_model=text, on_v_model=set_text, dense=True, hide_details=True
        )
        use_event(entry, "change", lambda _entry, _event, typed: adjust(slider.name, typed))
        handle = v.Slider(v_model=notch, on_v_model=show, min=0, max=notches, dense=True, hide_details=True)
        use_event(handle, "change", lambda _handle, _event, notch: adjust(slider.name, number_at(notch)))
        solara.Text(slider.meaning, classes=["meaning"])
