// The map: a shaded field, contours, outlines and stations, in the plane of the grid.

const MOST_MARKERS = 2500, MOST_NAMES = 12;
const SEQUENTIAL = ["#4f93c4", "#93c9dc", "#d4ecdf", "#fbf6cf", "#fbd69a", "#f0a673"];
const FROM_ZERO = ["#ffffff", "#c5e6c8", "#7bccc4", "#4aa3cf", "#5c6fc0", "#9a5fb5"];
const DIVERGING = ["#3f7fbf", "#9ac8e0", "#ffffff", "#f7c48a", "#d9822b"];

/** The ranges of x and y that were asked for, or null for the whole plane. */
let extent = null;
/** Whether the reader wants contours, or null until they say. */
let wantsContours = null;

const planeShown = () => run.planes[view.variable.plane];
const colourScale = (colours) => colours.map((colour, i) => [i / (colours.length - 1), colour]);

/** The fields of the chosen variable, frame and level, each as a flat array. */
function fieldsShown() {
  const { layers, levels } = view.variable;
  const layer = layers[view.frame * (levels?.length ?? 1) + view.layer];
  if (layer && !layer.analysis) {
    for (const kind of Object.keys(layer)) layer[kind] = unquantised(layer[kind]);
    layer.analysis = layer.background.map((value, i) => value + layer.increment[i]);
  }
  return layer;
}

function limits(...arrays) {
  let low = Infinity, high = -Infinity;
  for (const values of arrays) {
    for (const value of values) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low <= high ? [low, high] : [0, 0];
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 4, 5, 10].find((factor) => factor * power >= least);
}

function isEven(axis) {
  const step = (axis.at(-1) - axis[0]) / (axis.length - 1);
  return axis.every((value, i) => Math.abs(value - axis[0] - i * step) < step / 200);
}

function asGrid(values) {
  const width = planeShown().x.length;
  return planeShown().y.map((_, j) =>
    Array.from(values.subarray(j * width, (j + 1) * width), (v) => (Number.isNaN(v) ? null : v)));
}

/** Contours of a field as rough as radar rain would hide the map, and be slow to draw. */
function isSmooth(values, step) {
  let crossings = 0;
  for (let i = 1; i < values.length; i++) {
    crossings += Math.abs(Math.floor(values[i] / step) - Math.floor(values[i - 1] / step)) || 0;
  }
  return crossings < 150 * planeShown().y.length;
}

const colourBar = () => ({
  title: { text: literal(short(view.variable.units)), side: "top" },
  thickness: 12, len: 0.7, x: 1, xpad: 4, outlinewidth: 0, tickformat: "~g",
});

/** The traces of the field, and the words that say what they are. */
function fieldTraces(fields) {
  const { x, y } = planeShown(), { kind } = view, { units } = view.variable;
  const whole = limits(fields.background, fields.analysis);
  let [zmin, zmax] = kind === "increment" || kind === "error" ? limits(fields[kind]) : whole;
  let colours = kind === "error" || Math.abs(zmin) < 1e-3 * zmax ? FROM_ZERO : SEQUENTIAL;
  if (kind === "increment") {
    zmax = Math.max(-zmin, zmax) || 1;
    [zmin, colours] = [-zmax, DIVERGING];
  }
  const traces = [{
    type: "heatmap", x, y, z: asGrid(fields[kind]), zmin, zmax,
    zsmooth: isEven(x) && isEven(y) ? "fast" : "best",
    colorscale: colourScale(colours), colorbar: colourBar(), hoverinfo: "skip",
  }];
  const names = { increment: "increment (analysis − background)", error: "analysis error" };
  let words = `Shading is the ${names[kind] ?? kind}.`;

  const contoured = kind === "background" ? kind : "analysis";
  const size = roundStep((whole[1] - whole[0]) / 24 || 1);
  byId("contours").checked = wantsContours ?? isSmooth(fields.analysis, size);
  if (byId("contours").checked) {
    const start = (Math.floor(whole[0] / size + 0.01) + 1) * size;
    // With fixed decimals, a contour that rounding has left just off zero is labelled 0.
    const decimals = Math.max(0, 1 - Math.floor(Math.log10(size)));
    traces.push({
      type: "contour", x, y, z: asGrid(fields[contoured]), autocontour: false, showscale: false,
      contours: { coloring: "none", start, end: whole[1], size, showlabels: true,
        labelformat: `.${decimals}~f`, labelfont: { size: 10, color: "#333" } },
      line: { color: "rgba(20,30,50,0.7)", width: 0.9 }, hoverinfo: "skip", showlegend: false,
    });
    words += ` Contours are the ${contoured}, every ${+size.toPrecision(3)} ${units}`.trimEnd();
    words += ".";
  }
  return [traces, words];
}

function outlineTraces() {
  const styles = {
    coast: { color: "#7a6248", width: extent ? 1.1 : 0.7 },
    borders: { color: "#8c7a66", width: 0.6 },
  };
  return Object.entries(planeShown().outlines).map(([name, { x, y }]) => ({
    name, x, y, mode: "lines", line: styles[name], hoverinfo: "skip", showlegend: false,
  }));
}

function markers(name, rows, marker) {
  const tip = (row) => {
    const departure = figure(row.observed - row.background, row.sigma_o);
    const lines = [
      `${short(nameOf(row), 60)}: ${STATUS[row.status]}`,
      `observed ${figure(row.observed, row.sigma_o)} ${row.variable.units}`,
      `observed − background ${departure}`,
    ];
    return lines.map(literal).join("<br>");
  };
  return {
    name, marker, mode: "markers", x: rows.map((row) => row.x), y: rows.map((row) => row.y),
    customdata: rows.map((row) => row.index), hovertext: rows.map(tip), hoverinfo: "text",
    hoverlabel: { bgcolor: "white" }, showlegend: rows.length > 0,
  };
}

/** The stations in sight. Markers are small in a crowd, so that the field shows through. */
function stationTraces(hasField) {
  const near = (value, [low, high]) => Math.abs(value - (low + high) / 2) < 1.5 * (high - low);
  const here = run.rows.filter((row) => isOnMap(row) && isPlaced(row));
  const around = here.filter((row) => !extent || (near(row.x, extent.x) && near(row.y, extent.y)));
  const having = (rows, status) => rows.filter((row) => row.status === status);
  const room = Math.sqrt((byId("map").clientWidth * (extent ? 5 : 1)) / (around.length + 1));
  const size = Math.min(Math.max((hasField ? 3.2 : 6) * room, 2.5), hasField ? 7 : 10);

  const traces = [];
  for (const status of byId("kept").checked ? ["passive", "used"] : []) {
    const all = having(around, status), stride = Math.ceil(all.length / MOST_MARKERS);
    const rows = all.filter((_, i) => i % stride === 0);
    const marker = { size, color: "#222", opacity: 0.65 };
    if (status === "passive") Object.assign(marker, { symbol: "triangle-up-open", size: size + 2 });
    else if (!hasField) Object.assign(marker, byDeparture(rows, having(here, status)));
    const name = `${count(having(here, status).length)} ${STATUS[status]}`;
    traces.push(markers(stride > 1 ? `${name} (zoom in to see all)` : name, rows, marker));
  }

  const rejected = having(around, "rejected");
  const crossSize = Math.min(Math.max(120 / Math.sqrt(rejected.length), 4), 11);
  const cross = { symbol: "x", size: crossSize, color: RED,
    line: { color: "white", width: crossSize / 14 } };
  traces.push({
    ...markers(`${count(having(here, "rejected").length)} rejected`, rejected, cross),
    mode: "markers+text", textposition: "top right", textfont: { color: RED, weight: 700 },
    text: namesWithRoom(rejected),
  });
  if (view.row && isOnMap(view.row) && isPlaced(view.row)) {
    const ring = (diameter, color) =>
      ({ symbol: "circle-open", size: diameter, color, line: { width: 2 } });
    traces.push(markers("nearest kept", neighboursOf(view.row), ring(13, BLUE)));
    traces.push(markers("chosen", [view.row], ring(22, "black")));
  }
  return traces;
}

/** The names of the worst rejections, but not of one that would overprint a worse. */
function namesWithRoom(rows) {
  const plane = planeShown(), { clientWidth, clientHeight } = byId("map"), named = [];
  const span = (key) => (extent ?? plane)[key].at(-1) - (extent ?? plane)[key][0];
  const pixel = Math.max(span("x") / clientWidth, (span("y") * plane.aspect) / clientHeight);
  return rows.map((row) => {
    const clashes = (other) => Math.abs(other.x - row.x) < 70 * pixel
      && Math.abs(other.y - row.y) * plane.aspect < 20 * pixel;
    if (named.length >= MOST_NAMES || named.some(clashes)) return "";
    named.push(row);
    return literal(short(row.station, 16));
  });
}

function byDeparture(rows, all) {
  const departure = (row) => row.observed - row.background;
  const sizes = all.map((row) => Math.abs(departure(row))).sort((a, b) => a - b);
  const cmax = sizes[Math.floor(0.99 * sizes.length)] || 1;
  return { color: rows.map(departure), cmin: -cmax, cmax, colorscale: colourScale(DIVERGING),
    colorbar: colourBar(), opacity: 1, line: { color: "#555", width: 0.5 } };
}

function mapLayout() {
  const plane = planeShown();
  const axis = (key) => ({
    range: [...(extent?.[key] ?? [plane[key][0], plane[key].at(-1)])],
    visible: plane.degrees, ticksuffix: "°", zeroline: false, showgrid: false, automargin: true,
  });
  return {
    xaxis: axis("x"),
    yaxis: { ...axis("y"), scaleanchor: "x", scaleratio: plane.aspect },
    margin: { l: 0, r: 0, t: 0, b: 0 }, font: { family: "system-ui, sans-serif", size: 12 },
    plot_bgcolor: "#f1f1f1", dragmode: "pan", hovermode: "closest", showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false,
      itemdoubleclick: false },
  };
}

function drawMap() {
  const fields = fieldsShown();
  const [field, words] = fields
    ? fieldTraces(fields) : [[], "Kept stations are coloured by observed − background."];
  byId("caption").textContent = `${words} ${view.variable.notes}`;
  const traces = [...field, ...outlineTraces(), ...stationTraces(Boolean(fields))];
  const options = { scrollZoom: true, displayModeBar: false, responsive: true, doubleClick: false };
  return Plotly.react("map", traces, mapLayout(), options);
}

/** The frame can reach past a pole, where plotly would go on counting degrees. */
function hideLabelsPastPoles() {
  for (const tick of byId("map").querySelectorAll(".ytick")) {
    const degrees = parseFloat(tick.textContent.replace("−", ""));
    tick.style.display = degrees > 90 ? "none" : "";
  }
}

function rangesShown() {
  const { xaxis, yaxis } = byId("map").layout;
  return { x: [...xaxis.range], y: [...yaxis.range] };
}

function zoomBy(factor) {
  const scaled = ([low, high]) =>
    [-1, 1].map((side) => (low + high) / 2 + (side * (high - low)) / 2 / factor);
  const { x, y } = rangesShown();
  extent = { x: scaled(x), y: scaled(y) };
  drawMap();
}

/** Centre the map on a point, with at most a quarter of the plane's width in sight. */
function lookAt(point) {
  const plane = planeShown();
  const about = (key) => {
    const quarter = (plane[key].at(-1) - plane[key][0]) / 4;
    const span = extent ? Math.min(quarter, extent[key][1] - extent[key][0]) : quarter;
    return [point[key] - span / 2, point[key] + span / 2];
  };
  extent = { x: about("x"), y: about("y") };
}

function lookAtLargestIncrement() {
  const { increment } = fieldsShown(), { x, y } = planeShown();
  const [low, high] = limits(increment), node = increment.indexOf(-low > high ? low : high);
  if (node >= 0) lookAt({ x: x[node % x.length], y: y[Math.floor(node / x.length)] });
  drawMap();
}

function listenToMap() {
  const map = byId("map");
  let pending;
  hideLabelsPastPoles();
  map.on("plotly_afterplot", hideLabelsPastPoles);
  map.on("plotly_click", ({ points }) => choose(run.rows[points[0].customdata], false));
  map.on("plotly_relayout", (change) => {
    if (!Object.keys(change).some((key) => key.includes("range"))) return;
    extent = rangesShown();
    clearTimeout(pending);
    pending = setTimeout(drawMap, 400); // to bring in the stations that are now in sight
  });
  byId("zoom-in").onclick = () => zoomBy(2);
  byId("zoom-out").onclick = () => zoomBy(0.5);
  byId("largest").onclick = lookAtLargestIncrement;
  byId("kept").onchange = drawMap;
  byId("whole").onclick = () => {
    extent = null;
    drawMap();
  };
  byId("contours").onchange = ({ target }) => {
    wantsContours = target.checked;
    drawMap();
  };
}
