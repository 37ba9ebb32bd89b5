// Draws what web/chart.py sends: load and temperature by day, and load against temperature.
// The load axis follows the published values in view, so one extreme reading cannot flatten the rest.
"use strict";

(() => {
  const data = JSON.parse(document.getElementById("chart-data").textContent);
  const timeline = document.getElementById("days");
  const response = document.getElementById("response");
  const DAY = 86400000;
  const everyDay = data.date.map((_, day) => day);
  const lastDay = everyDay.length - 1;
  const start = Date.parse(data.date[0]);
  const config = { displayModeBar: false, responsive: true, doubleClick: false, showTips: false, showAxisDragHandles: false };

  const touching = matchMedia("(pointer: coarse)").matches; // then a drag must scroll the page
  const page = getComputedStyle(document.body);
  const colour = (name) => page.getPropertyValue(`--${name}`).trim();
  const pick = (values, days) => days.map((day) => values[day]);
  const stamp = (day) => new Date(start + day * DAY).toISOString().slice(0, 19);
  // Plotly leaves out the parts of a time that are zero.
  const dayAt = (text) => (Date.parse(`${text.slice(0, 10)}T${text.slice(11, 13) || "00"}:00Z`) - start) / DAY;
  const shown = (value) => (value === null ? "none" : value.toLocaleString("en", { maximumSignificantDigits: 7 }));
  const changed = (day) => data.raw_load[day] !== data.load[day];
  const replaced = everyDay.filter((day) => changed(day) && data.raw_load[day] !== null);
  const edge = (sign) => everyDay.map((day) => (data.expected[day] === null ? null : data.expected[day] + sign * data.expected_margin[day]));
  const [lower, upper] = [edge(-1), edge(1)];

  const captions = everyDay.map((day) =>
    [
      `<b>${new Date(start + day * DAY).toLocaleDateString("en", { weekday: "short", timeZone: "UTC" })} ${data.date[day]}</b>`,
      data.marks[day] && `${data.marks[day].kind}, ${data.marks[day].action}`,
      `Published ${shown(data.load[day])}`,
      changed(day) && `Read ${shown(data.raw_load[day])}`,
      day in data.decided && `Decided ${shown(data.decided[day])}`,
      data.temperature[day] !== null && `${data.temperature[day].toFixed(1)} °C`,
    ].filter(Boolean).join("<br>"),
  );

  function limits(values, margin) {
    const known = values.filter((value) => value !== null).sort((a, b) => a - b);
    if (!known.length) return [0, 1];
    const [low, high] = [known[0], known.at(-1)];
    const room = margin * (high - low || Math.abs(high) || 1);
    return [low - room, high + room];
  }

  // The range of the load axis for some days. It includes raw readings close to that range.
  function loadRange(days) {
    const values = [...pick(data.load, days), ...pick(lower, days), ...pick(upper, days)];
    const [low, high] = limits(values, 0.4);
    return limits([...values, ...pick(data.raw_load, days).filter((raw) => raw >= low && raw <= high)], 0.08);
  }

  const clamp = (value, [low, high]) => value === null ? null : Math.min(high, Math.max(low, value));
  const dots = (x, y, marker) => ({ x, y, marker, mode: "markers", hoverinfo: "skip", cliponaxis: false });
  const line = (x, y, style) => ({ x, y, line: style, mode: "lines", hoverinfo: "skip" });

  const symbolOf = (value, [low, high]) => (value > high ? "triangle-up" : value < low ? "triangle-down" : "circle");

  function readings(x, days, range, size) {
    const symbol = pick(data.raw_load, days).map((raw) => symbolOf(raw, range));
    const y = pick(data.raw_load, days).map((raw) => clamp(raw, range));
    return dots(pick(x, days), y, { color: colour("raw"), symbol, size: symbol.map((name) => size + 3 * (name !== "circle")), opacity: 1, line: { width: 0 } });
  }

  // One closed outline for each stretch of days that has an expectation.
  function band() {
    const stretches = [[]];
    for (const day of everyDay) lower[day] === null ? stretches.push([]) : stretches.at(-1).push(day);
    const around = (there, back) => stretches.filter((days) => days.length).flatMap((days) => [...pick(there, days), ...pick(back, days).reverse(), null]);
    return { ...line(around(data.date, data.date), around(lower, upper), { width: 0 }), fill: "toself", fillcolor: colour("band") };
  }

  function frame(more) {
    return {
      margin: { l: 44, r: 8, t: 10, b: 26 }, showlegend: false, paper_bgcolor: "transparent", plot_bgcolor: "transparent",
      font: { family: page.fontFamily, size: 11, color: colour("muted") },
      hoverlabel: { bgcolor: colour("card"), bordercolor: colour("edge"), align: "left", font: { family: page.fontFamily, size: 12, color: colour("ink") } },
      ...more,
    };
  }

  const axis = (more) => ({ gridcolor: colour("rule"), zeroline: false, automargin: true, fixedrange: true, exponentformat: "SI", separatethousands: true, ticklabelstandoff: 4, ...more });

  function shades() {
    const shade = (first, last, opacity) => ({ type: "rect", layer: "below", yref: "paper", y0: 0, y1: 1, x0: stamp(first - 0.5), x1: stamp(last + 0.5), line: { width: 0 }, fillcolor: colour("flag"), opacity });
    return data.focus ? [shade(data.focus.first, data.focus.last, 0.08), shade(data.focus.day, data.focus.day, 0.16)] : [];
  }

  // Without the highest and lowest tenth, which may be other faults.
  function trimmed(values) {
    const known = values.filter((value) => value !== null).sort((a, b) => a - b);
    const cut = Math.floor(known.length / 10);
    return known.slice(cut, known.length - cut);
  }

  function drawTimeline([from, to]) {
    const days = everyDay.filter((day) => day >= from && day <= to);
    const range = loadRange(days);
    const close = days.length < 200;
    const size = close ? 8 : 5.5;
    const marked = (test, values, marker) => {
      const chosen = days.filter((day) => test(day) && values[day] !== null);
      return dots(pick(data.date, chosen), pick(values, chosen).map((value) => clamp(value, range)), { size, ...marker });
    };
    const nearChange = (day) => [day - 1, day, day + 1].some(changed);
    const traces = [
      band(),
      line(data.date, everyDay.map((day) => (nearChange(day) ? clamp(data.raw_load[day], range) : null)), { color: colour("raw"), width: close ? 1.2 : 0.7, dash: "dot" }),
      line(data.date, data.load, { color: colour("load"), width: close ? 1.8 : 1.1 }),
      marked((day) => (data.load[day - 1] ?? data.load[day + 1] ?? null) === null, data.load, { color: colour("load"), size: 4 }),
      readings(data.date, replaced.filter((day) => day >= from && day <= to), range, size),
      marked((day) => changed(day) && data.decided[day] !== data.load[day], data.load, { color: colour("estimate") }),
      marked((day) => data.marks[day]?.action === "flagged", data.load, { color: colour("flag") }),
      marked((day) => day in data.decided, data.decided, { color: colour("person"), symbol: "diamond", size: size + 2 }),
      // Invisible points, so that every day can be hovered and clicked, even one without a value.
      { ...line(data.date, data.load.map((load) => load ?? range[0]), { width: 0 }), text: captions, hoverinfo: "text" },
    ];
    // By default, Plotly would label the hours of a few days.
    const room = Math.ceil(timeline.clientWidth / 90);
    const ticks = days.length <= room ? { dtick: DAY } : { nticks: room };
    const layout = frame({
      hovermode: "x", hoversubplots: "axis", dragmode: touching ? false : "zoom",
      xaxis: axis({ type: "date", range: [stamp(from), stamp(to)], fixedrange: false, anchor: data.has_temperature ? "y2" : "y", tickangle: 0, ...ticks }),
      yaxis: axis({ range, domain: [data.has_temperature ? 0.27 : 0, 1] }),
    });
    if (data.has_temperature) {
      traces.push({ ...line(data.date, data.temperature, { color: colour("heat"), width: close ? 1.5 : 0.9 }), yaxis: "y2" });
      const estimates = data.temperature_estimates.filter((day) => day >= from && day <= to);
      traces.push({ ...dots(pick(data.date, estimates), pick(data.temperature, estimates), { color: colour("estimate"), size: size - 2 }), yaxis: "y2" });
      layout.yaxis2 = axis({ range: limits(pick(data.temperature, days), 0.1), domain: [0, 0.2], ticksuffix: " °C", nticks: 4 });
    }
    layout.shapes = shades();
    if (days.every((day) => data.load[day] === null && data.raw_load[day] === null)) {
      layout.yaxis.visible = false;
      layout.annotations = [{ text: "No load on these days", xref: "paper", yref: "paper", x: 0.5, y: 0.6, showarrow: false, font: { size: 14 } }];
    }
    view = [from, to];
    return Plotly.react(timeline, traces, layout, config);
  }

  function drawResponse() {
    const days = everyDay.filter((day) => data.temperature[day] !== null);
    const range = loadRange(days);
    const weekend = (day) => new Date(start + day * DAY).getUTCDay() % 6 === 0;
    const cloud = (chosen, name) => ({ ...dots(pick(data.temperature, chosen), pick(data.load, chosen), { color: colour(name), size: 4, opacity: 0.4 }), customdata: chosen, text: pick(captions, chosen), hoverinfo: "text" });
    const traces = [cloud(days.filter((day) => !weekend(day)), "load"), cloud(days.filter(weekend), "muted")];
    const faults = data.focus ? replaced.filter((day) => day >= data.focus.first && day <= data.focus.last) : replaced;
    traces.push({ ...readings(data.temperature, faults, range, 6), customdata: faults, text: pick(captions, faults), hoverinfo: "text" });
    const layout = frame({ hovermode: "closest", dragmode: false, xaxis: axis({ ticksuffix: " °C" }), yaxis: axis({ range }) });
    const day = data.focus?.day;
    if (data.focus && data.temperature[day] !== null && data.load[day] !== null) {
      layout.annotations = [{ x: data.temperature[day], y: data.load[day], text: "This day", ax: 0, ay: -40, arrowhead: 6, arrowwidth: 1.3, arrowcolor: colour("ink"), bgcolor: colour("card"), font: { color: colour("ink") } }];
    }
    return Plotly.react(response, traces, layout, config);
  }

  // The readings of this series and of others, over the days around the finding.
  function drawCurves(id, more) {
    const element = document.getElementById(id);
    if (!element) return;
    const { start: first, curves, sum } = data[id];
    const x = data.date.slice(first, first + curves[0].length);
    const every = sum ? [...curves, sum] : curves;
    const usual = every.flatMap(trimmed);
    const found = every.flatMap((curve) => curve.slice(data.focus.first - first, data.focus.last - first + 1));
    const [low, high] = limits(usual, 0.5);
    const near = every.flat().filter((value) => value >= low && value <= high);
    const range = limits([...near, ...found.map((value) => clamp(value, limits(usual, 4)))], 0.06);
    const curve = (values, name, width) => ({ ...line(x, values.map((value) => clamp(value, range)), { color: colour(name), width }), text: values.map(shown), hoverinfo: "x+text" });
    const traces = curves.map((values, place) => curve(values, `curve-${place}`, place ? 1.3 : 2.2)).reverse();
    if (sum) traces.push(curve(sum, "ink", 2.2));
    const xaxis = axis({ type: "date", range: [stamp(first - 0.5), stamp(first + x.length - 0.5)], nticks: Math.ceil(element.clientWidth / 90), tickangle: 0 });
    return Plotly.react(element, traces, frame({ hovermode: "x", dragmode: false, xaxis, yaxis: axis({ range, ...more }), shapes: shades() }), config);
  }

  function drawIntervals() {
    const element = document.getElementById("intervals");
    if (!element) return;
    const { time, load, raw_load: raw } = data.intervals;
    const x = time.map((_, place) => place);
    const different = x.filter((place) => raw[place] !== load[place]);
    const [low, high] = limits(load, 1);
    const range = limits([...load, ...raw.map((value) => clamp(value, [low, high]))], 0.08);
    const text = x.map((place) => `<b>${time[place]}</b><br>Published ${shown(load[place])}<br>Read ${shown(raw[place])}`);
    const traces = [
      line(x, raw.map((value) => clamp(value, range)), { color: colour("raw"), width: 1.2, dash: "dot" }),
      { ...line(x, load, { color: colour("load"), width: 1.8 }), text, hoverinfo: "text" },
      dots(different, pick(raw, different).map((value) => clamp(value, range)), { color: colour("raw"), size: 8, symbol: pick(raw, different).map((value) => symbolOf(value, range)) }),
      dots(different, pick(load, different), { color: colour("estimate"), size: 6 }),
    ];
    const ticks = x.filter((place) => place % Math.ceil(x.length / (element.clientWidth < 500 ? 4 : 8)) === 0);
    return Plotly.react(element, traces, frame({ hovermode: "x", dragmode: false, xaxis: axis({ tickvals: ticks, ticktext: pick(time, ticks) }), yaxis: axis({ range }) }), config);
  }

  function drawEvidence() {
    drawCurves("neighbours", { ticksuffix: "%" });
    drawCurves("partners");
    drawIntervals();
  }

  // A window of so many days around a day, moved to lie within the series.
  function around(middle, length) {
    const from = Math.max(0, Math.min(Math.round(middle - length / 2), lastDay - length));
    const to = Math.min(lastDay, from + length);
    const room = Math.max(0.5, (to - from) / 150);
    return [from - room, to + room];
  }

  function zoomTo(from, to) {
    drawTimeline([from, to]);
    const { first, last } = document.querySelector("form.range")?.elements ?? {};
    if (first) [first.value, last.value] = [data.date[Math.max(0, Math.ceil(from))], data.date[Math.min(lastDay, Math.floor(to))]];
  }

  const open = (day) => location.assign(`${timeline.dataset.day}&date=${data.date[day]}`);
  const { focus } = data;
  let view = focus ? around((focus.first + focus.last) / 2, focus.last - focus.first + 70) : around(0, lastDay);

  drawTimeline(view).then(() => {
    timeline.on("plotly_click", ({ points }) => open(points[0].pointIndex));
    timeline.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change) zoomTo(dayAt(change["xaxis.range[0]"]), dayAt(change["xaxis.range[1]"]));
    });
  });
  if (response) drawResponse().then(() => response.on("plotly_click", ({ points }) => open(points[0].customdata)));
  drawEvidence();

  for (const button of document.querySelectorAll("[data-zoom]")) {
    button.addEventListener("click", () => {
      const whole = view[0] <= 0 && view[1] >= lastDay;
      const middle = focus?.day ?? (whole ? lastDay : (view[0] + view[1]) / 2);
      drawTimeline(around(middle, Number(button.dataset.zoom) || lastDay));
    });
  }
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
    drawTimeline(view);
    if (response) drawResponse();
    drawEvidence();
  });
})();
