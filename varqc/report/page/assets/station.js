// The panel that says why the chosen observation was kept or rejected.

const NEIGHBOURS = 6, EARTH_KM = 6371;

function kilometres(a, b) {
  const radians = Math.PI / 180, haversine = (angle) => Math.sin((angle * radians) / 2) ** 2;
  const across = Math.cos(a.lat * radians) * Math.cos(b.lat * radians) * haversine(a.lon - b.lon);
  return 2 * EARTH_KM * Math.asin(Math.min(Math.sqrt(haversine(a.lat - b.lat) + across), 1));
}

/** The nearest other stations that were kept, each by its level nearest to the row's. */
function neighboursOf(row) {
  if (!isPlaced(row)) return [];
  const gap = (other) => Math.abs(other.pressure - row.pressure), bySite = new Map();
  for (const other of run.rows) {
    const alike = other.variable === row.variable && other.frame === row.frame
      && other.layer === row.layer && other.status === "used" && isPlaced(other);
    if (!alike || other.site === row.site) continue;
    const known = bySite.get(other.site);
    if (!known || gap(other) < gap(known)) bySite.set(other.site, other);
  }
  const ranked = [...bySite.values()].map((other) => [kilometres(row, other), other]);
  return ranked.sort((a, b) => a[0] - b[0]).slice(0, NEIGHBOURS).map(([, other]) => other);
}

function valuesTable(row) {
  const size = (value) => value === null ? "" : `${figure(value, row.sigma_o)} ${row.variable.units}`;
  const predicted = `${figure(row.expected, row.sigma_o)} ± ${size(row.expected_sigma)}`;
  const lines = [
    ["Observed", size(row.observed)],
    ["Neighbours predicted", row.expected === null ? "" : predicted],
    ["Background", size(row.background)],
    ["Analysis", size(row.analysis)],
    ["Assumed observation error", size(row.sigma_o)],
    ["Bias allowed for", size(row.bias)],
    ["Probability of gross error", percent(row.pge)],
    ["Weight in the analysis", row.analysis === null ? "" : percent(row.weight)],
  ];
  const line = ([label, value]) =>
    element("tr", {}, element("td", {}, label), element("td", { className: "n" }, value));
  return element("table", { id: "values" }, ...lines.filter(([, value]) => value).map(line));
}

function neighboursTable(row, neighbours) {
  const cells = (tag, texts) => texts.map((text) => element(tag, { className: "n" }, text));
  const line = (other) => choice(other, cells("td", [
    figure(kilometres(row, other), 10),
    figure(other.observed, row.sigma_o),
    figure(other.observed - other.background, row.sigma_o),
  ]));
  const header = element("tr", {}, element("th", {}, "station"),
    ...cells("th", ["km away", "observed", "observed − background"]));
  return element("table", { id: "neighbours" }, header, ...[row, ...neighbours].map(line));
}

/** Departures from the background along a profile or through time, and what was predicted. */
function drawDepartures(target, rows, along, upright, alongAxis) {
  const [across, other] = upright ? ["x", "y"] : ["y", "x"];
  const trace = (name, some, key, style) => ({
    name, [other]: some.map(along), [across]: some.map((row) => minus(row[key], row.background)),
    customdata: some.map((row) => row.index), hoverinfo: "x+y", ...style,
  });
  const bars = { array: rows.map((row) => row.expected_sigma), thickness: 1, width: 2 };
  const traces = [
    trace("predicted", rows, "expected",
      { mode: "markers", marker: { color: GREY, size: 5 }, [`error_${across}`]: bars }),
    trace("observed", rows, "observed", { mode: "lines+markers", line: { color: BLUE } }),
    trace("rejected", rows.filter((row) => row.status === "rejected"), "observed",
      { mode: "markers", marker: { color: RED, symbol: "x", size: 10 } }),
  ];
  const title = literal(`minus background, ${short(rows[0].variable.units)}`.replace(/, $/, ""));
  chart(target, traces, { [`${across}axis`]: { title: { text: title } }, [`${other}axis`]: alongAxis });
  target.on("plotly_click", ({ points }) => choose(run.rows[points[0].customdata], false));
}

function drawStation() {
  const panel = byId("station"), { row } = view;
  panel.querySelectorAll(".chart").forEach((old) => Plotly.purge(old));
  if (!row) {
    panel.replaceChildren(element("p", { className: "note" },
      "Choose a station, on the map or in the list below, to see why it was kept or rejected. "
      + "Drag the map to pan it, and scroll or use + and − to zoom."));
    return;
  }
  const facts = [row.variable.title, levelOf(row), run.frames[row.frame].title, place(row),
    row.type, row.file];
  panel.replaceChildren(
    element("h2", {}, nameOf(row)),
    element("p", { className: "note" }, facts.filter(Boolean).join(" · ")),
    element("p", { id: "reason", className: row.status }, row.reason),
    valuesTable(row),
  );
  const section = (title, content) => {
    panel.append(element("h3", {}, title), content);
    return content;
  };
  const newChart = (title, id) => section(title, element("div", { id, className: "chart" }));

  const own = run.rows.filter((other) => other.site === row.site && other.variable === row.variable);
  const profile = own.filter((other) => other.frame === row.frame && other.pressure !== null);
  if (profile.length > 1) {
    const { name, units, logarithmic, upward } = row.variable.vertical;
    profile.sort((a, b) => a.pressure - b.pressure);
    drawDepartures(newChart("Its profile", "profile"), profile, (one) => one.pressure, true, {
      title: { text: `${name}, ${units}` }, type: logarithmic ? "log" : "linear",
      autorange: upward ? true : "reversed",
      tickvals: logarithmic ? [1000, 700, 500, 300, 200, 100, 50, 20, 10, 5, 2, 1] : undefined,
    });
  }
  const neighbours = neighboursOf(row);
  if (neighbours.length) section("The nearest stations that were kept", neighboursTable(row, neighbours));
  const history = own.filter((other) => other.pressure === row.pressure
    && run.frames[other.frame].member === run.frames[row.frame].member);
  if (new Set(history.map((one) => one.frame)).size > 1) {
    history.sort((a, b) => a.frame - b.frame);
    const time = (one) => run.frames[one.frame].time;
    drawDepartures(newChart("Its history", "history"), history, time, false, { type: "date" });
  }
  panel.scrollTop = 0;
}
